//! A folder of the source and its twin in the destination.
//!
//! Both are held open, and every call is relative to them. So no link in the destination is ever
//! followed, even one that appears during the run, and no path is too long.

use crate::decide::access::{NO_CEILING, OWNER_ALL};
use crate::decide::metadata::{Identity, Metadata, Volume};
use crate::decide::plan::{Action, Item, Task, Twin};
use crate::decide::rule::{Keep, Permit};
use crate::decide::select::Selection;
use crate::folder_access::{self, FolderAccess, Standing};
use crate::properties::{DEFAULT_ACL, Surroundings, read_acl};
use crate::run::Run;
use crate::summary::{Column, Row};
use crate::{destroy, links, stat};
use rustix::fs::{self, CWD, Mode, OFlags};
use rustix::io::Errno;
use std::ffi::OsStr;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

/// Where a folder is, and on which sides.
#[derive(Clone)]
pub struct Place {
    pub parent: Option<Arc<Folder>>,
    pub name: Box<OsStr>,
    /// `None` for a folder that only the destination has.
    pub item: Option<Item>,
}

pub struct Side {
    descriptor: OwnedFd,
    pub metadata: Metadata,
}

/// Where letter case is ignored.
#[derive(Clone, Copy, Default)]
pub struct IgnoresCase {
    pub in_source: bool,
    pub in_destination: bool,
    /// On either side, here or on the way here.
    pub anywhere: bool,
}

pub struct Folder {
    pub place: Place,
    /// From the roots.
    pub path: PathBuf,
    pub level: u64,
    pub case: IgnoresCase,
    /// Of the source, and of the destination.
    pub volumes: [Volume; 2],
    /// Whether a link led here, so that a move must delete nothing.
    pub is_behind_link: bool,
    /// Whether the destination is at or below a mount point, so that a purge must delete nothing.
    pub is_in_mount: bool,
    /// Why a move must leave what is in it.
    pub stays: Option<Keep>,
    /// `None` for a folder that is being purged.
    pub source: Option<Side>,
    /// For the folder itself if it is an extra, and else for a file that has its name.
    pub permit: Option<Permit>,
    /// Whether anything in the destination has been passed over by a purge, or has failed.
    pub has_kept: AtomicBool,
    /// Whether the two sides are surely two folders, once a move has had to know.
    pub are_sides_apart: OnceLock<bool>,
    /// Shared by the folders of one file system.
    pub lacks_checked_rename: Arc<AtomicBool>,
    destination: OnceLock<Side>,
    access: Mutex<Option<FolderAccess>>,
    was_created: AtomicBool,
    /// Like `was_created`, but also true if a listing would have made it.
    is_new: AtomicBool,
}

impl Place {
    pub fn root(twin: Twin) -> Self {
        Self { parent: None, name: Default::default(), item: Some(Item::new(twin, false)) }
    }

    pub fn of(parent: &Arc<Folder>, task: Task) -> Self {
        let item = if let Action::Copy(item) = task.action { Some(item) } else { None };
        Self { parent: Some(Arc::clone(parent)), name: task.name, item }
    }

    pub fn path(&self) -> PathBuf {
        self.parent.as_ref().map(|parent| parent.path.join(&*self.name)).unwrap_or_default()
    }

    /// The path to show: the source's, if it is there.
    pub fn full_path(&self, run: &Run) -> PathBuf {
        let root = if self.item.is_some() { &run.roots.source } else { &run.roots.destination };
        root.join(self.path())
    }

    pub fn twin(&self) -> Twin {
        self.item.as_ref().map_or(Twin::Present, |item| item.twin)
    }

    pub fn twin_name(&self) -> &OsStr {
        self.item.as_ref().map_or(&self.name, |item| item.twin_name(&self.name))
    }

    pub fn is_link(&self) -> bool {
        self.item.as_ref().is_some_and(|item| item.follows)
    }

    /// Links and bind mounts can lead back up a tree, or across into the other.
    fn check_is_new(&self, identity: Identity) -> io::Result<()> {
        let is_it = |side: Option<&Side>| side.is_some_and(|it| it.metadata.identity == identity);
        let mut above = self.parent.iter().flat_map(|parent| parent.and_ancestors());
        match above.any(|up| is_it(up.source.as_ref()) || is_it(up.destination.get())) {
            true => Err(io::Error::other("it leads back to a folder that is being copied")),
            false => Ok(()),
        }
    }
}

impl Side {
    pub fn open(parent: impl AsFd, name: &OsStr, follow: bool) -> io::Result<Self> {
        let mut flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::CLOEXEC;
        flags.set(OFlags::NOFOLLOW, !follow);
        let descriptor = fs::openat(parent, name, flags, Mode::empty())?;
        Ok(Self { metadata: stat::of(&descriptor)?, descriptor })
    }

    /// A subvolume of Btrfs counts as a mount too.
    fn open_below(&self, name: &OsStr, follow: bool) -> io::Result<Self> {
        let mut side = Self::open(self, name, follow)?;
        side.metadata.is_mount |= side.metadata.identity.device != self.metadata.identity.device;
        Ok(side)
    }
}

impl AsFd for Side {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.descriptor.as_fd()
    }
}

impl Folder {
    /// Changes nothing.
    pub fn open(run: &Run, place: Place) -> io::Result<Self> {
        let (path, parent) = (place.path(), place.parent.as_deref());
        let source = match parent {
            None => Some(Side::open(CWD, run.roots.source.as_ref(), false)?),
            Some(_) if place.item.is_none() => None,
            Some(parent) => Some(parent.source_side()?.open_below(&place.name, place.is_link())?),
        };
        let mut volumes = parent.map_or([Volume::Other; 2], |parent| parent.volumes);
        if let Some(source) = &source {
            place.check_is_new(source.metadata.identity)?;
            if parent.is_none() || source.metadata.is_mount {
                volumes[0] = stat::volume(source);
            }
        }
        if place.is_link() {
            links::check_target(run, &path)?;
        }
        let own_reason = place.item.as_ref().and_then(|item| item.stays);
        let mut folder = Self {
            level: parent.map_or(1, |parent| parent.level + 1),
            case: parent.map(|parent| parent.case).unwrap_or_default(),
            is_behind_link: place.is_link() || parent.is_some_and(|parent| parent.is_behind_link),
            is_in_mount: parent.is_some_and(|parent| parent.is_in_mount),
            stays: own_reason.or(parent.and_then(|parent| parent.stays)),
            lacks_checked_rename: parent
                .map(|it| it.lacks_checked_rename.clone())
                .unwrap_or_default(),
            place,
            path,
            volumes,
            source,
            permit: None,
            has_kept: AtomicBool::new(false),
            are_sides_apart: OnceLock::new(),
            destination: OnceLock::new(),
            access: Mutex::new(None),
            was_created: AtomicBool::new(false),
            is_new: AtomicBool::new(false),
        };
        if folder.place.twin() == Twin::Present {
            match folder.open_destination(run) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                outcome => outcome?,
            }
        }
        if let Some(side) =
            folder.destination.get().filter(|_| folder.level == 1 || folder.is_mount())
        {
            folder.volumes[1] = stat::volume(side);
            folder.is_in_mount = folder.level > 1;
            folder.lacks_checked_rename = Arc::default();
        }
        Ok(folder)
    }

    fn open_destination(&self, run: &Run) -> io::Result<()> {
        let side = match &self.place.parent {
            None => Side::open(CWD, run.roots.destination.as_ref(), false)?,
            Some(parent) => parent.destination_side()?.open_below(self.place.twin_name(), false)?,
        };
        self.place.check_is_new(side.metadata.identity)?;
        if self.source.as_ref().is_some_and(|it| it.metadata.identity == side.metadata.identity) {
            return Err(io::Error::other("it is the same folder in both trees"));
        }
        if run.shared_folders.contains(&side.metadata.identity) {
            return Err(io::Error::other(
                "a mount makes the destination's folder part of the source",
            ));
        }
        let _ = self.destination.set(side);
        Ok(())
    }

    pub fn and_ancestors(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |folder| folder.place.parent.as_deref())
    }

    pub fn source_side(&self) -> io::Result<&Side> {
        Ok(self.source.as_ref().ok_or(Errno::NOENT)?)
    }

    pub fn destination_side(&self) -> io::Result<&Side> {
        Ok(self.destination.get().ok_or(Errno::NOENT)?)
    }

    pub fn source(&self) -> io::Result<BorrowedFd<'_>> {
        self.source_side().map(Side::as_fd)
    }

    pub fn destination(&self) -> Option<BorrowedFd<'_>> {
        self.destination.get().map(Side::as_fd)
    }

    pub fn source_path(&self, run: &Run, name: &OsStr) -> PathBuf {
        run.roots.source.join(&self.path).join(name)
    }

    pub fn destination_path(&self, run: &Run, name: &OsStr) -> PathBuf {
        run.roots.destination.join(&self.path).join(name)
    }

    pub fn with_selection<T>(&self, run: &Run, then: impl FnOnce(&Selection) -> T) -> T {
        let [source, destination] =
            [&run.roots.source, &run.roots.destination].map(|root| root.join(&self.path));
        then(&Selection {
            options: &run.options,
            paths: [&source, &destination, &self.path],
            level: self.level,
            source_ignores_case: self.case.in_source,
            any_ignores_case: self.case.anywhere,
        })
    }

    pub fn is_mount(&self) -> bool {
        self.level > 1 && self.destination.get().is_some_and(|side| side.metadata.is_mount)
    }

    pub fn was_created(&self) -> bool {
        self.was_created.load(Relaxed)
    }

    pub fn is_new(&self) -> bool {
        self.is_new.load(Relaxed)
    }

    /// Something in it could not be done.
    pub fn note_failure(&self, run: &Run) {
        self.has_kept.store(true, Relaxed);
        run.has_failed_behind_link.fetch_or(self.is_behind_link, Relaxed);
    }

    fn access(&self) -> MutexGuard<'_, Option<FolderAccess>> {
        self.access.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Makes the destination if it is missing, and settles who may enter it. A listing only says
    /// so. Since `/S` makes no folder that would stay empty, this may wait for the first write.
    pub fn prepare(&self, run: &Run) -> io::Result<()> {
        self.prepared(run).map(drop)
    }

    fn prepared(&self, run: &Run) -> io::Result<MutexGuard<'_, Option<FolderAccess>>> {
        let mut access = self.access();
        if access.is_some() || run.options.list_only && self.is_new() {
            return Ok(access);
        }
        if self.destination.get().is_none() {
            self.create(run)?;
        }
        let Some(side) = self.destination.get() else { return Ok(access) };
        let Some(source) = &self.source else {
            *access = Some(FolderAccess::as_found(&side.metadata));
            return Ok(access);
        };
        let standing = if self.was_created() {
            Standing::Made
        } else if self.level == 1 && !run.options.purge {
            Standing::Top
        } else if self.is_mount() {
            Standing::Mount
        } else {
            Standing::Twin
        };
        if run.options.move_files && !run.options.list_only && standing != Standing::Made {
            // A run that was killed may have made folders here, and not synced them.
            fs::fsync(side)?;
        }
        let above = self.place.parent.as_ref().and_then(|parent| *parent.access());
        let settled =
            FolderAccess::settle(run, source, side, standing, above.map(|it| it.surroundings))?;
        if settled.has_lost_acl {
            run.report.lost_acl(&self.place.full_path(run));
        }
        *access = Some(settled);
        Ok(access)
    }

    /// The destination, prepared, and unlocked if it is read-only.
    pub fn writable(&self, run: &Run) -> io::Result<(BorrowedFd<'_>, Surroundings)> {
        assert!(!run.options.list_only, "a listing writes nothing");
        let mut access = self.prepared(run)?;
        let (side, access) = (self.destination_side()?, access.as_mut().ok_or(Errno::NOENT)?);
        access.unlock(side);
        Ok((side.as_fd(), access.surroundings))
    }

    fn create(&self, run: &Run) -> io::Result<()> {
        let (source, name) = (self.source_side()?, self.place.twin_name());
        if run.options.list_only {
            self.place.parent.as_ref().map_or(Ok(()), |parent| parent.prepare(run))?;
        } else {
            let is_made = match &self.place.parent {
                Some(parent) => {
                    let (parent, above) = parent.writable(run)?;
                    let mode = folder_access::first_mode(run, source, above)?;
                    if let Some(permit) = &self.permit {
                        destroy::remove(parent, name, permit)?;
                    }
                    make(run, parent, name, mode)?
                }
                None => {
                    let (parent, name) = make_parent(run, &run.roots.destination)?;
                    let has_default_acl = read_acl(&parent, DEFAULT_ACL)?.is_some();
                    let above = Surroundings::of(&parent.metadata, has_default_acl, NO_CEILING);
                    make(run, parent.as_fd(), name, folder_access::first_mode(run, source, above)?)?
                }
            };
            if !is_made && self.place.twin() == Twin::Doubtful {
                return Err(destroy::name_taken());
            }
            self.open_destination(run)?;
            self.was_created.store(is_made, Relaxed);
        }
        if let Some((permit, parent)) = self.permit.as_ref().zip(self.place.parent.as_ref()) {
            let (file, path) = (Some(permit.judged()), || parent.destination_path(run, name));
            run.report.entry(Row::Files, Column::Mismatch, "*MISMATCH", file, path);
        }
        self.is_new.store(true, Relaxed);
        run.report.line(Row::Folders, "New Dir", None, || self.place.full_path(run));
        Ok(())
    }

    /// True if it cannot be told.
    pub fn has_room_for(&self, bytes: u64) -> bool {
        let space = self.destination().and_then(|folder| fs::fstatvfs(folder).ok());
        space.is_none_or(|space| space.f_bfree.saturating_mul(space.f_frsize) >= bytes)
    }

    pub fn ceiling(&self) -> u32 {
        self.access().map_or(NO_CEILING, |access| access.surroundings.ceiling)
    }

    pub fn is_finished(&self) -> bool {
        self.access().is_none_or(|access| access.is_finished())
    }

    /// Gives the destination its last mode, and its times.
    pub fn finish(&self, run: &Run) -> io::Result<()> {
        let source = self.source.as_ref().filter(|_| run.options.folder_properties.times);
        match self.access().as_mut().filter(|_| !run.options.list_only) {
            Some(access) => access.finish(self.destination_side()?, source.map(|it| &it.metadata)),
            None => Ok(()),
        }
    }
}

/// Returns false if the name was taken.
fn make(run: &Run, parent: BorrowedFd, name: &OsStr, mode: u32) -> io::Result<bool> {
    let is_made = match fs::mkdirat(parent, name, Mode::from_raw_mode(mode)) {
        Err(Errno::EXIST) => false,
        outcome => outcome.map(|()| true)?,
    };
    // A moved file is only as durable as the folders that lead to it.
    if run.options.move_files {
        fs::fsync(parent)?;
    }
    Ok(is_made)
}

/// Returns the folder that is to hold `path`, and the name in it.
fn make_parent<'a>(run: &Run, path: &'a Path) -> io::Result<(Side, &'a OsStr)> {
    let (parent, name) = path.parent().zip(path.file_name()).ok_or(Errno::NOENT)?;
    if !parent.exists() {
        let (above, name) = make_parent(run, parent)?;
        make(run, above.as_fd(), name, 0o777 & !run.umask | OWNER_ALL)?;
    }
    Ok((Side::open(CWD, parent.as_ref(), false)?, name))
}
