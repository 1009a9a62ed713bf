//! Files that fail and come up short, over a host's disk or the shared file system.

use super::super::chance::probability;
use super::super::sync::{Mutex, lock};
use super::chooser::Chooser;
use super::disk::Disks;
use super::net::Net;
use std::fs::{Permissions, TryLockError};
use std::io::{self, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use unspool::world::{Entries, FileSystem, FileTimes, Metadata, OpenFile, OpenMode, StdFile};

/// What goes wrong with files. By default, nothing.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct FileFaults {
    pub(super) errors: f64,
    short_io: f64,
}

impl FileFaults {
    /// None at all.
    pub fn new() -> Self {
        Self::default()
    }

    /// The chance that an [operation](unspool::aio::Operation) fails with `EIO`, and has no effect.
    ///
    /// # Panics
    /// Unless it is from 0 to 1.
    #[track_caller]
    pub fn errors(self, chance: f64) -> Self {
        Self { errors: probability(chance), ..self }
    }

    /// The chance that a read or a write moves fewer bytes than it could.
    ///
    /// # Panics
    /// Unless it is from 0 to 1.
    #[track_caller]
    pub fn short_io(self, chance: f64) -> Self {
        Self { short_io: probability(chance), ..self }
    }
}

#[derive(Clone)]
pub(super) struct FaultyFiles {
    pub(super) net: Arc<Mutex<Net>>,
    pub(super) disks: Arc<Disks>,
    /// For the hosts that have no disk.
    pub(super) shared: Arc<dyn FileSystem>,
    pub(super) faults: Arc<Mutex<FileFaults>>,
    pub(super) chooser: Arc<Mutex<Chooser>>,
}

/// It has no descriptor and is never cached, so that every use of it is an `Aio` node.
struct FaultyFile {
    inner: Arc<dyn OpenFile>,
    files: FaultyFiles,
    is_direct: bool,
}

impl FaultyFiles {
    /// The files of the host whose operation is running.
    fn inner(&self) -> Arc<dyn FileSystem> {
        let host = lock(&self.net).current;
        self.disks.files_of(host).unwrap_or_else(|| Arc::clone(&self.shared))
    }

    fn wrap(&self, inner: Arc<dyn OpenFile>, mode: &OpenMode) -> Arc<dyn OpenFile> {
        Arc::new(FaultyFile { inner, files: self.clone(), is_direct: mode.direct })
    }
}

impl FileSystem for FaultyFiles {
    fn open(&self, path: &Path, mode: &OpenMode) -> io::Result<Arc<dyn OpenFile>> {
        Ok(self.wrap(self.inner().open(path, mode)?, mode))
    }

    fn adopt(&self, file: StdFile, mode: &OpenMode) -> Arc<dyn OpenFile> {
        self.wrap(self.shared.adopt(file, mode), mode)
    }

    fn metadata(&self, path: &Path) -> io::Result<Metadata> {
        self.inner().metadata(path)
    }

    fn symlink_metadata(&self, path: &Path) -> io::Result<Metadata> {
        self.inner().symlink_metadata(path)
    }

    fn canonicalize(&self, path: &Path) -> io::Result<PathBuf> {
        self.inner().canonicalize(path)
    }

    fn read_dir(&self, path: &Path) -> io::Result<Entries> {
        sorted(self.inner().read_dir(path)?)
    }

    fn create_dir(&self, path: &Path) -> io::Result<()> {
        self.inner().create_dir(path)
    }

    fn create_dir_all(&self, path: &Path) -> io::Result<()> {
        self.inner().create_dir_all(path)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.inner().rename(from, to)
    }

    fn remove_file(&self, path: &Path) -> io::Result<()> {
        self.inner().remove_file(path)
    }

    fn remove_dir(&self, path: &Path) -> io::Result<()> {
        self.inner().remove_dir(path)
    }

    fn remove_dir_all(&self, path: &Path) -> io::Result<()> {
        self.inner().remove_dir_all(path)
    }

    fn create_dir_with_mode(&self, path: &Path, mode: u32) -> io::Result<()> {
        self.inner().create_dir_with_mode(path, mode)
    }

    fn copy(&self, from: &Path, to: &Path) -> io::Result<u64> {
        self.inner().copy(from, to)
    }

    fn hard_link(&self, original: &Path, link: &Path) -> io::Result<()> {
        self.inner().hard_link(original, link)
    }

    fn symlink(&self, target: &Path, link: &Path) -> io::Result<()> {
        self.inner().symlink(target, link)
    }

    fn read_link(&self, path: &Path) -> io::Result<PathBuf> {
        self.inner().read_link(path)
    }

    fn set_permissions(&self, path: &Path, permissions: Permissions) -> io::Result<()> {
        self.inner().set_permissions(path, permissions)
    }
}

/// In order of name, because the kernel's order differs from disk to disk.
fn sorted(entries: Entries) -> io::Result<Entries> {
    let mut entries = entries.collect::<io::Result<Vec<_>>>()?;
    entries.sort_by(|a, b| a.file_name().cmp(b.file_name()));
    Ok(Box::new(entries.into_iter().map(Ok)))
}

impl FaultyFile {
    fn shorten(&self, len: usize) -> usize {
        // Direct I/O would refuse the length.
        let chance = if self.is_direct { 0.0 } else { lock(&self.files.faults).short_io };
        lock(&self.files.chooser).shorten(len, chance)
    }
}

impl OpenFile for FaultyFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.inner.read_at(buffer, offset).map(|count| self.shorten(count))
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        self.inner.write_at(&bytes[..self.shorten(bytes.len())], offset)
    }

    fn append(&self, bytes: &[u8], position: u64) -> io::Result<(usize, u64)> {
        self.inner.append(&bytes[..self.shorten(bytes.len())], position)
    }

    fn is_seekable(&self) -> bool {
        self.inner.is_seekable()
    }

    fn read_stream(&self, buffer: &mut [u8]) -> io::Result<usize> {
        // Before the read, as a stream cannot give the rest again.
        let len = self.shorten(buffer.len());
        self.inner.read_stream(&mut buffer[..len])
    }

    fn write_stream(&self, bytes: &[u8]) -> io::Result<usize> {
        self.inner.write_stream(&bytes[..self.shorten(bytes.len())])
    }

    fn sync(&self, is_data_only: bool) -> io::Result<()> {
        self.inner.sync(is_data_only)
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        self.inner.set_len(len)
    }

    fn metadata(&self) -> io::Result<Metadata> {
        self.inner.metadata()
    }

    fn read_dir(&self) -> io::Result<Entries> {
        sorted(self.inner.read_dir()?)
    }

    fn seek(&self, to: SeekFrom) -> io::Result<u64> {
        self.inner.seek(to)
    }

    fn set_permissions(&self, permissions: Permissions) -> io::Result<()> {
        self.inner.set_permissions(permissions)
    }

    fn set_times(&self, times: FileTimes) -> io::Result<()> {
        self.inner.set_times(times)
    }

    fn try_lock(&self, is_shared: bool) -> Result<(), TryLockError> {
        self.inner.try_lock(is_shared)
    }

    fn unlock(&self) -> io::Result<()> {
        self.inner.unlock()
    }
}
