//! A folder of the source and its twin in the destination.
//!
//! Both are held open, and every call is relative to them. So no link in the destination is ever
//! followed, even one that appears during the run, and no path is too long.

use crate::guard::is_within;
use crate::metadata::{Identity, Metadata};
use crate::run::Run;
use rustix::fs::{self, AtFlags, CWD, Mode, OFlags};
use rustix::io::Errno;
use std::ffi::{OsStr, OsString};
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

const OWNER_ALL: u32 = 0o700;

/// Where a folder is, and on which sides.
#[derive(Clone)]
pub struct Place {
    pub parent: Option<Arc<Folder>>,
    pub name: OsString,
    pub in_source: bool,
    pub in_destination: bool,
    pub is_link: bool,
}

pub struct Side {
    pub descriptor: OwnedFd,
    pub metadata: Metadata,
}

pub struct Folder {
    pub place: Place,
    /// From the roots.
    pub path: PathBuf,
    pub level: u64,
    /// Whether a link led here, so that a move must delete nothing.
    pub is_behind_link: bool,
    /// `None` for a folder that is being purged.
    pub source: Option<Side>,
    destination: OnceLock<Side>,
    is_writable: Mutex<bool>,
    was_unlocked: AtomicBool,
    was_created: AtomicBool,
}

impl Place {
    pub fn path(&self) -> PathBuf {
        self.parent.as_ref().map(|parent| parent.path.join(&self.name)).unwrap_or_default()
    }

    /// The path to show: the source's, if it is there.
    pub fn full_path(&self, run: &Run) -> PathBuf {
        let root = if self.in_source { &run.roots.source } else { &run.roots.destination };
        root.join(self.path())
    }

    fn ancestors(&self) -> impl Iterator<Item = &Folder> {
        std::iter::successors(self.parent.as_deref(), |folder| folder.place.parent.as_deref())
    }

    /// Links and bind mounts can lead back up a tree, or across into the other.
    fn check_is_new(&self, identity: Identity) -> io::Result<()> {
        let is_it = |side: Option<&Side>| side.is_some_and(|it| it.metadata.identity == identity);
        match self.ancestors().any(|up| is_it(up.source.as_ref()) || is_it(up.destination.get())) {
            true => Err(io::Error::other("it leads back to a folder that is being copied")),
            false => Ok(()),
        }
    }
}

impl Side {
    fn open(parent: impl AsFd, name: &OsStr, follow: bool) -> io::Result<Self> {
        let mut flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::CLOEXEC;
        flags.set(OFlags::NOFOLLOW, !follow);
        let descriptor = fs::openat(parent, name, flags, Mode::empty())?;
        Ok(Self { metadata: Metadata::of(&descriptor)?, descriptor })
    }
}

impl Folder {
    pub fn open(run: &Run, place: Place) -> io::Result<Self> {
        let (path, parent) = (place.path(), place.parent.as_deref());
        let source = match parent {
            None => Some(Side::open(CWD, run.roots.source.as_ref(), false)?),
            Some(_) if !place.in_source => None,
            Some(parent) => Some(Side::open(parent.source()?, &place.name, place.is_link)?),
        };
        if let Some(source) = &source {
            place.check_is_new(source.metadata.identity)?;
        }
        if place.is_link {
            check_link_target(run, &path)?;
        }
        let folder = Self {
            level: parent.map_or(1, |parent| parent.level + 1),
            is_behind_link: place.is_link || parent.is_some_and(|parent| parent.is_behind_link),
            place,
            path,
            source,
            destination: OnceLock::new(),
            is_writable: Mutex::new(false),
            was_unlocked: AtomicBool::new(false),
            was_created: AtomicBool::new(false),
        };
        if folder.place.in_destination {
            match folder.open_destination(run) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                outcome => outcome?,
            }
        }
        Ok(folder)
    }

    fn open_destination(&self, run: &Run) -> io::Result<()> {
        let side = match &self.place.parent {
            None => Side::open(CWD, run.roots.destination.as_ref(), false)?,
            Some(parent) => {
                let above = parent.destination.get().ok_or(Errno::NOENT)?;
                let side = Side::open(&above.descriptor, &self.place.name, false)?;
                let is_mount = side.metadata.identity.device != above.metadata.identity.device;
                if is_mount && self.source.is_none() {
                    return Err(io::Error::other("another file system is mounted here"));
                }
                side
            }
        };
        self.place.check_is_new(side.metadata.identity)?;
        if self.source.as_ref().is_some_and(|it| it.metadata.identity == side.metadata.identity) {
            return Err(io::Error::other("it is the same folder in both trees"));
        }
        let _ = self.destination.set(side);
        Ok(())
    }

    pub fn source(&self) -> io::Result<BorrowedFd<'_>> {
        Ok(self.source.as_ref().ok_or(Errno::NOENT)?.descriptor.as_fd())
    }

    pub fn destination(&self) -> Option<BorrowedFd<'_>> {
        self.destination.get().map(|side| side.descriptor.as_fd())
    }

    pub fn was_created(&self) -> bool {
        self.was_created.load(Relaxed)
    }

    /// The destination, made if it is missing and unlocked if it is read-only. That is left until
    /// the first write, since `/S` makes no folder that would stay empty.
    pub fn writable(&self, run: &Run) -> io::Result<BorrowedFd<'_>> {
        assert!(!run.options.list_only, "a listing writes nothing");
        let mut is_writable = self.is_writable.lock().unwrap_or_else(PoisonError::into_inner);
        if self.destination.get().is_none() {
            self.create(run)?;
        }
        let Side { descriptor, metadata } = self.destination.get().ok_or(Errno::NOENT)?;
        if !*is_writable && metadata.mode & OWNER_ALL != OWNER_ALL {
            // If the folder is another user's, the write itself will say what is wrong.
            let mode = Mode::from_raw_mode((metadata.mode | OWNER_ALL) as _);
            self.was_unlocked.store(fs::fchmod(descriptor, mode).is_ok(), Relaxed);
        }
        *is_writable = true;
        Ok(descriptor.as_fd())
    }

    fn create(&self, run: &Run) -> io::Result<()> {
        let source = &self.source.as_ref().ok_or(Errno::NOENT)?.metadata;
        let mode = source.mode_of_copy(run.options.folder_properties, run.umask) | OWNER_ALL;
        match &self.place.parent {
            Some(parent) => make(run, parent.writable(run)?, &self.place.name, mode)?,
            None => make_path(run, &run.roots.destination, mode)?,
        }
        self.open_destination(run)?;
        self.was_created.store(true, Relaxed);
        Ok(())
    }

    /// The mode that the destination must end with, if it has another now.
    fn final_mode(&self, run: &Run) -> Option<u32> {
        let found = self.destination.get()?.metadata.mode;
        // Copying a private folder's files into a shared one must not lock others out of that.
        let is_ours = self.level > 1 || self.was_created() || run.options.purge;
        let wanted = match &self.source {
            Some(source) if run.options.folder_properties.mode && is_ours => source.metadata.mode,
            _ => found,
        };
        (wanted != found || self.was_unlocked.load(Relaxed)).then_some(wanted)
    }

    /// Whether [`finish`](Self::finish) has anything to do.
    pub fn needs_finishing(&self, run: &Run) -> bool {
        let properties = run.options.folder_properties;
        let has_more = properties.times || properties.owner || run.options.move_folders;
        !run.options.list_only
            && (has_more || self.source.is_none() || self.final_mode(run).is_some())
    }

    /// For when all that is inside is done, which would undo the times and may need the old mode.
    pub fn finish(&self, run: &Run) -> io::Result<()> {
        let Some(destination) = self.destination() else { return Ok(()) };
        let (mode, parent) = (self.final_mode(run), self.place.parent.as_deref());
        let Some(source) = &self.source else {
            if let Some(mode) = mode {
                fs::fchmod(destination, Mode::from_raw_mode(mode as _))?;
            }
            return remove_if_empty(parent.ok_or(Errno::NOENT)?.writable(run)?, &self.place.name);
        };
        source.metadata.give_to(destination, run.options.folder_properties, mode)?;
        if !run.options.move_folders || self.is_behind_link || run.stop.is_asked() {
            return Ok(());
        }
        match parent {
            Some(parent) => remove_if_empty(parent.source()?, &self.place.name),
            None => remove_if_empty(CWD, run.roots.source.as_ref()),
        }
    }
}

/// What a link into the destination shows could be overwritten or purged while it is read.
pub fn check_link_target(run: &Run, link: &Path) -> io::Result<()> {
    let target = run.roots.source.join(link).canonicalize()?;
    let destination = &run.roots.destination;
    match is_within(&target, destination) || is_within(destination, &target) {
        true => Err(io::Error::other("the link leads into the destination")),
        false => Ok(()),
    }
}

fn make(run: &Run, parent: BorrowedFd, name: &OsStr, mode: u32) -> io::Result<()> {
    match fs::mkdirat(parent, name, Mode::from_raw_mode(mode as _)) {
        Ok(()) | Err(Errno::EXIST) => {}
        Err(errno) => return Err(errno.into()),
    }
    // A moved file is only as durable as the folders that lead to it.
    if run.options.move_files { Ok(fs::fsync(parent)?) } else { Ok(()) }
}

fn make_path(run: &Run, path: &Path, mode: u32) -> io::Result<()> {
    let (parent, name) = path.parent().zip(path.file_name()).ok_or(Errno::NOENT)?;
    if !parent.exists() {
        make_path(run, parent, 0o777 & !run.umask | OWNER_ALL)?;
    }
    make(run, Side::open(CWD, parent.as_ref(), false)?.descriptor.as_fd(), name, mode)
}

/// What is left in it was excluded, or its failure has been reported. A mount point stays too.
fn remove_if_empty(parent: BorrowedFd, name: &OsStr) -> io::Result<()> {
    match fs::unlinkat(parent, name, AtFlags::REMOVEDIR) {
        Ok(()) | Err(Errno::NOTEMPTY | Errno::EXIST | Errno::NOENT | Errno::BUSY) => Ok(()),
        Err(errno) => Err(errno.into()),
    }
}
