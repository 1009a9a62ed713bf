//! A torrent's data on disk: which pieces are good, and reading them.
//!
//! A piece is offered only while every file in it is at the [`Version`] that was hashed. Each read
//! compares the version first, and a difference withdraws the file's pieces.

mod bitfield;
mod check;
mod chunk;
mod folder;
mod verifier;
mod watch;

pub(crate) use bitfield::Bitfield;
pub(crate) use chunk::Chunk;
pub(crate) use folder::DataFolder;

use crate::metainfo::{Metainfo, Span};
use crate::{Log, lock, os};
use std::collections::BTreeSet;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::SystemTime;
use unspool::fs::{File, Metadata};

/// Tells one content of a file from another, without reading it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Version {
    pub(crate) inode: u64,
    pub(crate) len: u64,
    pub(crate) modified: SystemTime,
    pub(crate) changed: SystemTime,
}

impl Version {
    fn of(metadata: &Metadata) -> Self {
        let (modified, changed) = (metadata.modified(), metadata.changed());
        Self { inode: metadata.inode(), len: metadata.len(), modified, changed }
    }
}

/// In the last two, the version is what the path led to when it was last looked at.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum FileState {
    /// Its pieces have been hashed at this version, or are being hashed.
    Trusted(Version),
    /// It is to be hashed once it has stopped changing.
    Changing(Option<Version>),
    /// It cannot be opened, and is left alone until it changes.
    Unusable(Option<Version>),
}

pub(crate) struct Storage {
    metainfo: Arc<Metainfo>,
    folder: Arc<DataFolder>,
    /// Tells this torrent's open files from the others'.
    id: usize,
    log: Log,
    state: Mutex<State>,
    on_change: Box<dyn Fn() + Send + Sync>,
}

struct State {
    files: Vec<FileState>,
    /// The files that are [`FileState::Changing`].
    changing: BTreeSet<usize>,
    /// Copied on writing, so that a peer can keep the one that it has been told of.
    offered: Arc<Bitfield>,
}

impl State {
    fn set(&mut self, file: usize, state: FileState) {
        self.files[file] = state;
        match state {
            FileState::Changing(_) => self.changing.insert(file),
            _ => self.changing.remove(&file),
        };
    }

    fn has_all_of(&self, span: &Span) -> bool {
        let end = span.file_offset + span.len();
        matches!(self.files[span.file], FileState::Trusted(version) if end <= version.len)
    }
}

impl Storage {
    /// Offers nothing until it has been checked. `on_change` hears of each change to the offer.
    pub(crate) fn new(
        metainfo: Arc<Metainfo>,
        folder: Arc<DataFolder>,
        id: usize,
        log: Log,
        on_change: impl Fn() + Send + Sync + 'static,
    ) -> Self {
        let state = Mutex::new(State {
            files: vec![FileState::Unusable(None); metainfo.layout.files.len()],
            changing: BTreeSet::new(),
            offered: Arc::new(Bitfield::new(metainfo.layout.piece_count())),
        });
        Self { metainfo, folder, id, log, state, on_change: Box::new(on_change) }
    }

    pub(crate) fn offered(&self) -> Arc<Bitfield> {
        Arc::clone(&lock(&self.state).offered)
    }

    pub(crate) fn offers(&self, bytes: &Range<u64>) -> bool {
        let state = lock(&self.state);
        self.metainfo.layout.pieces_of(bytes).all(|piece| state.offered.has(piece))
    }

    /// How many bytes are in pieces that are not offered.
    pub(crate) fn missing_bytes(&self) -> u64 {
        let (layout, offered) = (&self.metainfo.layout, self.offered());
        let missing = (0..layout.piece_count()).filter(|piece| !offered.has(*piece));
        missing.map(|piece| layout.bytes_of(piece..piece + 1)).map(|it| it.end - it.start).sum()
    }

    /// Opens a file, if it is still as it was hashed. Otherwise withdraws its pieces.
    pub(crate) async fn open(&self, file: usize) -> io::Result<Arc<File>> {
        let FileState::Trusted(trusted) = lock(&self.state).files[file] else {
            return Err(has_changed());
        };
        let opened = async {
            let open = self.folder.open_kept((self.id, file), self.path(file)).await?;
            let is_same = os::version_now(&open) == Some(trusted)
                || Version::of(&open.metadata().await?) == trusted;
            if is_same { Ok(open) } else { Err(has_changed()) }
        };
        opened.await.inspect_err(|error| {
            if is_about_the_file(error) {
                self.withdraw(file, error);
            }
        })
    }

    /// Reads these bytes of the torrent. What is not cached goes to the AIO worker.
    pub(crate) async fn read(&self, bytes: Range<u64>) -> io::Result<Chunk> {
        let len = (bytes.end - bytes.start) as usize;
        let mut data = Vec::new();
        for span in self.metainfo.layout.spans(bytes.clone()) {
            let part = self.read_span(&span).await?;
            if part.len() == len {
                return Ok(part);
            }
            data.resize((span.range.start - bytes.start) as usize, 0);
            data.extend_from_slice(&part);
        }
        data.resize(len, 0);
        Ok(Chunk(data))
    }

    async fn read_span(&self, span: &Span) -> io::Result<Chunk> {
        let file = self.open(span.file).await?;
        let mut chunk = Chunk::of_len(span.len() as usize);
        let buffer = std::mem::take(&mut chunk.0).into();
        let (count, buffer) = file.read_owned_at(buffer, span.file_offset).await;
        chunk.0 = buffer.into();
        let count = count?;
        file.read_exact_at(&mut chunk.0[count..], span.file_offset + count as u64).await?;
        Ok(chunk)
    }

    /// Takes note that offered bytes could not be read. Hashing their files again will show which
    /// pieces are lost.
    pub(crate) async fn report_failure(&self, bytes: Range<u64>) {
        for span in self.metainfo.layout.spans(bytes) {
            // A failure to open has been dealt with, or is a shortage that will pass.
            if self.open(span.file).await.is_ok()
                && let Err(error) = self.read_span(&span).await
            {
                self.withdraw(span.file, &error);
            }
        }
    }

    fn withdraw(&self, file: usize, reason: &io::Error) {
        let mut state = lock(&self.state);
        if !matches!(state.files[file], FileState::Trusted(_)) {
            return;
        }
        state.set(file, FileState::Changing(None));
        let offered = Arc::make_mut(&mut state.offered);
        self.pieces_of(file).for_each(|piece| offered.set(piece, false));
        drop(state);
        let path = self.folder.full_path(self.path(file));
        self.log.warn(format_args!("withdrawing the pieces of {path:?}: {reason}"));
        self.folder.forget((self.id, file));
        (self.on_change)();
    }

    fn path(&self, file: usize) -> &Path {
        &self.metainfo.layout.files[file].path
    }

    fn pieces_of(&self, file: usize) -> Range<u32> {
        self.metainfo.layout.pieces_of(&self.metainfo.layout.files[file].range)
    }
}

fn has_changed() -> io::Error {
    crate::invalid("the file has changed")
}

/// Whether trying again is useless, as it is not after a shortage of descriptors or memory.
fn is_about_the_file(error: &io::Error) -> bool {
    use ErrorKind::*;
    matches!(
        error.kind(),
        NotFound
            | PermissionDenied
            | NotADirectory
            | IsADirectory
            | CrossesDevices
            | InvalidData
            | InvalidFilename
            | StaleNetworkFileHandle
    )
}
