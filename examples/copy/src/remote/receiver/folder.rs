//! A folder of a far source. It answers from its listing and from what has been fetched, and
//! otherwise makes a call and blocks. So fetching in advance changes only the speed.

use super::ahead::{Arrival, Charge, Listing, Slot};
use super::calls::SmallFile;
use super::file::FarFile;
use super::link::Link;
use crate::decide::access::Acl;
use crate::decide::metadata::{self, FileType, Metadata};
use crate::decide::options::Options;
use crate::decide::plan::Task;
use crate::decide::select;
use crate::links::Key;
use crate::remote::lock;
use crate::remote::page::{self, Details, Head, Listed, Rare};
use crate::run::{Run, source_changed};
use crate::scratch;
use crate::walk::SMALL_FILE;
use std::collections::{HashMap, HashSet};
use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, Read};
use std::os::fd::BorrowedFd;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use unspool::sync::OwnedPermit;

/// A folder counts as one more of those that are open for each so many of its names.
const NAMES_PER_FOLDER: usize = 128;

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Want {
    Digest,
    Data,
}

struct Fetched {
    want: Want,
    /// `None` if it was declined.
    file: Option<SmallFile>,
    _room: Option<OwnedPermit>,
}

pub struct FarFolder {
    pub head: Head,
    link: Link,
    path: PathBuf,
    entries: Vec<Listed>,
    slots: Mutex<HashMap<OsString, Slot>>,
    arrived: Mutex<HashMap<OsString, Arrival>>,
    fetched: Mutex<HashMap<Box<OsStr>, Fetched>>,
    /// The names that have failed, so that the listing may no longer be true of them.
    doubted: Mutex<HashSet<OsString>>,
    _charge: Charge,
}

impl FarFolder {
    pub fn open_at(link: &Link, parent: Option<&Self>, path: &Path) -> io::Result<Self> {
        let ready = match parent.zip(path.file_name()) {
            Some((parent, name)) => lock(&parent.arrived).remove(name),
            None => lock(&link.0.top).take(),
        };
        let Listing { head, entries, slots, charge } = link.listing(path, ready)?;
        Ok(Self {
            head,
            link: link.clone(),
            path: path.into(),
            entries,
            slots: Mutex::new(slots),
            arrived: Mutex::default(),
            fetched: Mutex::default(),
            doubted: Mutex::default(),
            _charge: charge,
        })
    }

    pub fn names(&self) -> metadata::Listing {
        self.entries.iter().map(|listed| (listed.name.clone(), listed.entry)).collect()
    }

    /// Lets go of the listings of all other subfolders, which would hold up the stream.
    pub fn expect_only(&self, folders: &[Task]) {
        let is_expected =
            |name: &OsStr| folders.binary_search_by(|it| (*it.name).cmp(name)).is_ok();
        lock(&self.slots).retain(|name, _| is_expected(name));
    }

    /// Waits for a subfolder's listing, and returns how many open folders it counts as.
    pub async fn wait_for(&self, name: &OsStr) -> usize {
        let Some(slot) = lock(&self.slots).remove(name) else { return 1 };
        let Some(Some(arrival)) = self.link.0.stop.unless_asked(slot.take()).await else {
            return 1;
        };
        let names = arrival.as_ref().map_or(0, |listing| listing.entries.len());
        lock(&self.arrived).insert(name.into(), arrival);
        1 + names / NAMES_PER_FOLDER
    }

    /// For a subfolder that has been opened, or never will be.
    pub fn pass_over(&self, name: &OsStr) {
        lock(&self.arrived).remove(name);
    }

    pub fn doubt(&self, name: &OsStr) {
        lock(&self.doubted).insert(name.into());
    }

    fn listed(&self, name: &OsStr) -> Option<&Details> {
        let index = self.entries.binary_search_by(|listed| (*listed.name).cmp(name)).ok()?;
        self.entries[index].details.as_ref().filter(|_| !lock(&self.doubted).contains(name))
    }

    fn details(&self, name: &OsStr) -> io::Result<Details> {
        self.listed(name).cloned().map_or_else(|| self.link.look(&self.path, name).wait(), Ok)
    }

    fn rare(&self, name: &OsStr) -> io::Result<Rare> {
        Ok(self.details(name)?.rare.map(|rare| *rare).unwrap_or_default())
    }

    pub fn stat(&self, options: &Options, name: &OsStr) -> io::Result<(Metadata, bool)> {
        let Details { metadata, passes_filters, .. } = self.details(name)?;
        if metadata.is_link() && !options.copy_links && !options.copy_folder_links {
            return Err(source_changed());
        }
        Ok((metadata, passes_filters && select::passes_filters(options, name, &metadata, 0)))
    }

    pub fn target(&self, name: &OsStr) -> io::Result<PathBuf> {
        Ok(self.rare(name)?.target)
    }

    pub fn hops(&self, name: &OsStr) -> io::Result<Vec<Key>> {
        self.link.trace(&self.path, name).wait()
    }

    pub fn check_target(&self, name: &OsStr) -> io::Result<()> {
        unless_empty(self.rare(name)?.refusal)
    }

    pub fn ceiling(&self, name: &OsStr) -> io::Result<u32> {
        Ok(page::ceiling(self.rare(name)?.is_private))
    }

    pub fn acl(&self, name: &OsStr) -> io::Result<Option<Acl>> {
        let Rare { acl, read_error, .. } = self.rare(name)?;
        unless_empty(read_error).map(|()| acl)
    }

    pub fn is_one_with(&self, destination: BorrowedFd) -> io::Result<bool> {
        let witness = destination.try_clone_to_owned()?;
        scratch::probe(destination, |probe| {
            self.link.is_one_with(&self.path, probe, witness).wait()
        })
    }

    /// Whether [`fetch`](Self::fetch) would save a job from waiting.
    pub fn lacks(&self, name: &OsStr, file: &Metadata, want: Want) -> bool {
        file.file_type == FileType::RegularFile
            && file.size <= SMALL_FILE
            && lock(&self.fetched).get(name).is_none_or(|fetched| fetched.want < want)
    }

    /// Gets small files with one call. They take room in the window until they are forgotten.
    pub async fn fetch(&self, names: Vec<Box<OsStr>>, want: Want) {
        let size = |name: &OsStr| self.listed(name).map_or(SMALL_FILE, |it| it.metadata.size);
        let sizes: Vec<_> = names.iter().map(|name| size(name).min(SMALL_FILE) as usize).collect();
        let bytes = (want == Want::Data).then(|| sizes.iter().sum::<usize>());
        let (shared, mut room) = (&self.link.0, None);
        if let Some(bytes) = bytes {
            let wait = shared.small_files.clone().acquire_many_owned(bytes.min(shared.window));
            room = shared.stop.unless_asked(wait).await;
        }
        // Whatever goes wrong here does so again when the file is opened, and is reported then.
        let reply = self.link.fetch(&self.path, &names, bytes.map(|bytes| bytes as u32));
        let mut files = reply.await.unwrap_or_default().into_iter();
        let mut fetched = lock(&self.fetched);
        for (name, size) in names.into_iter().zip(sizes) {
            let _room = room.as_mut().and_then(|room| room.split(size.min(room.num_permits())));
            fetched.insert(name, Fetched { want, file: files.next().flatten(), _room });
        }
    }

    pub fn forget(&self, name: &OsStr) {
        lock(&self.fetched).remove(name);
    }

    pub fn has_data_of(&self, run: &Run, name: &OsStr, twin: &File) -> io::Result<bool> {
        let small = |it: &Fetched| it.file.as_ref().map(|file| (file.metadata.size, file.digest));
        let Some((size, digest)) = lock(&self.fetched).get(name).and_then(small) else {
            return self.link.open(&self.path, name, false)?.0.has_data_of(run, twin);
        };
        let mut data = Vec::with_capacity(size as usize + 1);
        twin.take(size + 1).read_to_end(&mut data)?;
        Ok(data.len() as u64 == size && blake3::hash(&data) == digest)
    }

    pub fn open(
        &self,
        name: &OsStr,
        with_traits: bool,
    ) -> io::Result<(FarFile, Metadata, Option<Acl>)> {
        let taken = lock(&self.fetched).remove(name);
        if let Some(Fetched { file: Some(mut file), .. }) = taken {
            let (metadata, acl) = (file.metadata, file.acl.take());
            return Ok((FarFile::Small(file), metadata, acl));
        }
        let (file, acl) = self.link.open(&self.path, name, with_traits)?;
        let metadata = file.metadata;
        Ok((FarFile::Large(file), metadata, acl))
    }
}

fn unless_empty(error: String) -> io::Result<()> {
    if error.is_empty() { Ok(()) } else { Err(io::Error::other(error)) }
}
