//! A folder of the source and its twin in the destination.
//!
//! Both are held open, and every call is relative to them. So no link in the destination is ever
//! followed, even one that appears during the run, and no path is too long.

mod access;
mod place;
mod side;
mod writing;

pub use place::Place;
pub use side::Side;

use crate::decide::metadata::Volume;
use crate::decide::options::End;
use crate::decide::plan::Twin;
use crate::decide::rule::{Keep, Permit};
use crate::decide::select::Selection;
use crate::remote::FarFolder;
use crate::run::Run;
use crate::source::Source;
use crate::{links, stat};
use access::FolderAccess;
use rustix::fs::CWD;
use rustix::io::Errno;
use std::ffi::OsStr;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};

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
    pub source: Option<Source>,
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

impl Folder {
    /// Changes nothing.
    pub fn open(run: &Run, place: Place) -> io::Result<Self> {
        let (path, parent) = (place.path(), place.parent.as_deref());
        let source = place.item.as_ref().map(|_| Self::open_source(run, &place, &path));
        let source = source.transpose()?;
        let mut volumes = parent.map_or([Volume::Other; 2], |parent| parent.volumes);
        match &source {
            Some(Source::Here(side)) if parent.is_none() || side.metadata.is_mount => {
                volumes[0] = stat::volume(side);
            }
            Some(Source::Far(folder)) => volumes[0] = folder.head.volume,
            _ => {}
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

    fn open_source(run: &Run, place: &Place, path: &Path) -> io::Result<Source> {
        let parent = place.parent.as_deref();
        let mut source = match (&run.link, parent) {
            (Some(link), _) => {
                Source::Far(FarFolder::open_at(link, parent.and_then(Self::far), path)?.into())
            }
            (None, None) => Source::Here(Side::open(CWD, run.roots.source.as_ref(), false)?),
            (None, Some(parent)) => {
                Source::Here(parent.source_side()?.open_below(&place.name, place.is_link())?)
            }
        };
        place.check_is_new(source.metadata().identity)?;
        if let (Source::Here(side), true) = (&mut source, place.is_link()) {
            links::check_target(run, path)?;
            side.ceiling = links::ceiling(run, path)?;
        }
        Ok(source)
    }

    fn open_destination(&self, run: &Run) -> io::Result<()> {
        let side = match &self.place.parent {
            None => Side::open(CWD, run.roots.destination.as_ref(), false)?,
            Some(parent) => parent.destination_side()?.open_below(self.place.twin_name(), false)?,
        };
        self.place.check_is_new(side.metadata.identity)?;
        if self.source.as_ref().is_some_and(|it| it.metadata().identity == side.metadata.identity) {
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

    pub fn source(&self) -> io::Result<&Source> {
        Ok(self.source.as_ref().ok_or(Errno::NOENT)?)
    }

    /// For what is done only on the source's machine.
    pub fn source_side(&self) -> io::Result<&Side> {
        Ok(self.source()?.here().ok_or(Errno::REMOTE)?)
    }

    pub fn far(&self) -> Option<&FarFolder> {
        self.source.as_ref()?.far()
    }

    pub fn destination_side(&self) -> io::Result<&Side> {
        Ok(self.destination.get().ok_or(Errno::NOENT)?)
    }

    pub fn destination(&self) -> Option<BorrowedFd<'_>> {
        self.destination.get().map(Side::as_fd)
    }

    pub fn source_path(&self, run: &Run, name: &OsStr) -> PathBuf {
        run.roots.shown(End::Source).join(&self.path).join(name)
    }

    pub fn destination_path(&self, run: &Run, name: &OsStr) -> PathBuf {
        run.roots.shown(End::Destination).join(&self.path).join(name)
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
            may_be_excluded: self.place.item.as_ref().is_some_and(|item| item.may_be_excluded),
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
}
