//! Decides what the receiver may name. Every call on the source starts here.
//!
//! A path is opened a name at a time, and each name must be one that a local copy with the same
//! command would enter or copy. So a link is passed only if the command follows it.

use crate::decide::metadata::{Entry, Listing, Metadata};
use crate::decide::names::Reserved;
use crate::decide::plan::{Item, Twin};
use crate::decide::rule::Keep;
use crate::decide::select::Selection;
use crate::folder::{Folder, Place};
use crate::remote::compact::{self, Machine};
use crate::remote::fault::broken;
use crate::remote::{DEEPEST, WINDOW, lock};
use crate::run::{Run, source_changed};
use crate::source::Name;
use crate::{links, listing};
use std::collections::HashMap;
use std::ffi::OsStr;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use unspool::sync::{OwnedPermit, Semaphore};

/// Between this many folders and twice as many stay open.
const RECENT_FOLDERS: usize = 128;
const MOST_STREAMS: usize = 128;
const MOST_OPEN_FILES: usize = 512;

pub struct Gate {
    pub run: Arc<Run>,
    pub machine: Machine,
    /// Those used lately, and those used before that.
    folders: Mutex<[HashMap<PathBuf, Arc<Entered>>; 2]>,
    keys: RandomState,
    streams: Arc<Semaphore>,
    open_files: Arc<Semaphore>,
    data: Arc<Semaphore>,
}

pub struct Entered {
    pub folder: Arc<Folder>,
    /// The hashes of its names, in order, if the command chooses by name. A file system may know a
    /// file by other names than the listed one, and those would slip past an exclusion.
    names: Option<Vec<u64>>,
}

pub fn refused() -> io::Error {
    io::Error::other("the command does not cover this")
}

/// A path from the root, as the receiver has sent it.
pub fn path(bytes: &[u8]) -> capnp::Result<PathBuf> {
    let names = || bytes.split(|&byte| byte == b'/').filter(|_| !bytes.is_empty());
    if names().count() as u64 > DEEPEST {
        return Err(broken("a path that is too deep"));
    }
    names().map(compact::name).collect()
}

/// `None` if the command leaves the name out.
pub fn item(selection: &Selection, name: &OsStr, entry: Entry) -> Option<Item> {
    let is_covered = (entry.is_folder() || entry.is_file_or_link())
        && selection.asks_for(name, entry)
        && !selection.excludes(name, entry);
    is_covered.then(|| {
        let follows = entry.link.is_some_and(|leads| selection.options.follows(leads));
        let may_be_excluded = selection.may_exclude(name, entry);
        let is_reserved = Reserved::of(name).is_some_and(|it| it.0 == Reserved::Temporary);
        let stays = is_reserved
            .then_some(Keep::Reserved)
            .or(may_be_excluded.then_some(Keep::MayBeExcluded));
        Item { stays, may_be_excluded, ..Item::new(Twin::Absent, follows) }
    })
}

/// Opens and lists a folder.
pub fn read(run: &Run, place: Place) -> io::Result<(Folder, Listing)> {
    let mut folder = Folder::open(run, place)?;
    let names = listing::read_source(run, &mut folder)?;
    folder.case.anywhere |= listing::enters_ntfs(run, &folder);
    Ok((folder, names))
}

impl Gate {
    pub fn new(run: Arc<Run>, machine: Machine) -> Self {
        Self {
            run,
            machine,
            folders: Mutex::default(),
            keys: RandomState::new(),
            streams: Arc::new(Semaphore::new(MOST_STREAMS)),
            open_files: Arc::new(Semaphore::new(MOST_OPEN_FILES)),
            // An honest receiver has a window for small files, one for large, and a read per job.
            data: Arc::new(Semaphore::new(3 * WINDOW)),
        }
    }

    pub fn room_for_stream(&self) -> capnp::Result<OwnedPermit> {
        room(&self.streams, 1, "listings under way")
    }

    pub fn room_for_file(&self) -> capnp::Result<OwnedPermit> {
        room(&self.open_files, 1, "open files")
    }

    pub fn room_for_data(&self, bytes: usize) -> capnp::Result<OwnedPermit> {
        room(&self.data, bytes, "bytes asked for at once")
    }

    pub fn check_data_is_copied(&self) -> capnp::Result<()> {
        match self.run.options.list_only || self.run.options.placeholders {
            true => Err(capnp::Error::failed("the command copies no data".into())),
            false => Ok(()),
        }
    }

    pub fn check_is_move(&self) -> capnp::Result<()> {
        match self.run.options.move_files {
            true => Ok(()),
            false => Err(capnp::Error::failed("the command is not a move".into())),
        }
    }

    pub fn folder(&self, path: &Path) -> io::Result<Arc<Entered>> {
        let known = path.ancestors().find_map(|up| Some((self.recent(up)?, up.iter().count())));
        let (mut folder, depth) = match known {
            Some(known) => known,
            None => (self.enter(Place::root(Twin::Absent))?, 0),
        };
        for name in path.iter().skip(depth) {
            folder = self.enter(self.place_in(&folder, name)?)?;
        }
        Ok(folder)
    }

    /// For a folder that is to be listed afresh.
    pub fn place(&self, path: &Path) -> io::Result<Place> {
        for folders in lock(&self.folders).iter_mut() {
            folders.retain(|other, _| !other.starts_with(path));
        }
        match path.parent().zip(path.file_name()) {
            Some((parent, name)) => self.place_in(&*self.folder(parent)?, name),
            None => Ok(Place::root(Twin::Absent)),
        }
    }

    /// For a file or link that the command names, though a filter may leave it out.
    pub fn name<'a>(
        &'a self,
        entered: &'a Entered,
        name: &'a OsStr,
    ) -> io::Result<(Name<'a>, Item)> {
        let item = self.covered(entered, name, false)?;
        Ok((Name { run: &self.run, folder: &entered.folder, name, follows: item.follows }, item))
    }

    /// For a file or link that the command covers.
    pub fn file<'a>(
        &'a self,
        entered: &'a Entered,
        name: &'a OsStr,
    ) -> io::Result<(Name<'a>, Item, Metadata)> {
        let (name, item) = self.name(entered, name)?;
        let (found, passes_filters) = name.stat()?;
        if passes_filters { Ok((name, item, found)) } else { Err(refused()) }
    }

    fn place_in(&self, parent: &Entered, name: &OsStr) -> io::Result<Place> {
        let item = Some(self.covered(parent, name, true)?);
        Ok(Place { parent: Some(Arc::clone(&parent.folder)), name: name.into(), item })
    }

    fn covered(&self, entered: &Entered, name: &OsStr, is_folder: bool) -> io::Result<Item> {
        let (run, folder) = (&self.run, &entered.folder);
        if entered
            .names
            .as_ref()
            .is_some_and(|it| it.binary_search(&self.keys.hash_one(name)).is_err())
        {
            return Err(refused());
        }
        let entry = listing::source_entry(&run.options, folder.source_side()?.as_fd(), name)?;
        if entry.is_folder() && !is_folder {
            // It was listed as a file. A link that led nowhere may lead to what the run has made.
            if entry.link.is_some() {
                links::check_target(run, &folder.path.join(name))?;
            }
            return Err(source_changed());
        }
        let item = folder.with_selection(run, |selection| item(selection, name, entry));
        item.filter(|_| entry.is_folder() == is_folder).ok_or_else(refused)
    }

    fn enter(&self, place: Place) -> io::Result<Arc<Entered>> {
        let (folder, names) = if self.run.options.has_patterns() {
            let (folder, names) = read(&self.run, place)?;
            let mut names: Vec<_> =
                names.keys().map(|it| self.keys.hash_one(it.as_os_str())).collect();
            names.sort_unstable();
            (folder, Some(names))
        } else {
            (Folder::open(&self.run, place)?, None)
        };
        let entered = Arc::new(Entered { folder: Arc::new(folder), names });
        remember(&mut lock(&self.folders), &entered);
        Ok(entered)
    }

    fn recent(&self, path: &Path) -> Option<Arc<Entered>> {
        let mut folders = lock(&self.folders);
        if let Some(entered) = folders[0].get(path) {
            return Some(Arc::clone(entered));
        }
        folders[1].remove(path).inspect(|entered| remember(&mut folders, entered))
    }
}

fn remember(folders: &mut [HashMap<PathBuf, Arc<Entered>>; 2], entered: &Arc<Entered>) {
    if folders[0].len() == RECENT_FOLDERS {
        folders[1] = std::mem::take(&mut folders[0]);
    }
    folders[0].insert(entered.folder.path.clone(), Arc::clone(entered));
}

fn room(semaphore: &Arc<Semaphore>, count: usize, what: &str) -> capnp::Result<OwnedPermit> {
    let room = Arc::clone(semaphore).try_acquire_many_owned(count);
    room.ok_or_else(|| capnp::Error::overloaded(format!("the source has too many {what}")))
}
