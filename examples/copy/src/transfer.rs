//! Writes a copy under a temporary name, and gives it its own name once it is whole.

use crate::data::{self, CHUNK};
use crate::folder::Folder;
use crate::metadata::Metadata;
use crate::restart::Partial;
use crate::run::{Run, source_changed};
use rustix::fs::{self, AtFlags, FileType, Mode, OFlags, RenameFlags};
use rustix::io::Errno;
use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::os::fd::BorrowedFd;

const PRIVATE: u32 = 0o600;

pub struct Transfer<'a> {
    pub run: &'a Run,
    pub folder: &'a Folder,
    pub name: &'a OsStr,
    pub follows: bool,
    pub is_new: bool,
    pub may_restart: bool,
}

/// Deletes its file unless that has been renamed.
struct Temporary<'a> {
    folder: BorrowedFd<'a>,
    name: Option<OsString>,
}

impl Drop for Temporary<'_> {
    fn drop(&mut self) {
        if let Some(name) = &self.name {
            let _ = fs::unlinkat(self.folder, name, AtFlags::empty());
        }
    }
}

/// Not made from the file's name, which may be as long as a name can be.
fn temporary_name() -> OsString {
    // Seeded by the system, so that runs at the same time on other hosts differ too.
    format!(".unspool-copy.{:016x}.tmp", RandomState::new().hash_one(())).into()
}

impl Transfer<'_> {
    /// Returns what the source was when it was copied.
    pub fn copy(&self, found: &Metadata) -> io::Result<Metadata> {
        match found.file_type {
            FileType::Symlink => self.copy_link(found).map(|()| *found),
            FileType::RegularFile => self.copy_file(),
            _ => Err(source_changed()),
        }
    }

    fn copy_link(&self, link: &Metadata) -> io::Result<()> {
        let target = fs::readlinkat(self.folder.source()?, self.name, [])?;
        let (folder, name) = (self.folder.writable(self.run)?, temporary_name());
        fs::symlinkat(target, folder, &name)?;
        let mut temporary = Temporary { folder, name: Some(name.clone()) };
        let (properties, itself) = (self.run.options.file_properties, AtFlags::SYMLINK_NOFOLLOW);
        if properties.owner {
            fs::chownat(folder, &name, Some(link.owner.0), Some(link.owner.1), itself)?;
        }
        if properties.times {
            fs::utimensat(folder, &name, &link.timestamps(), itself)?;
        }
        self.rename(folder, &name)?;
        temporary.name = None;
        Ok(())
    }

    fn copy_file(&self) -> io::Result<Metadata> {
        // It must not wait for a writer if a pipe has just taken the file's place.
        let mut flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NONBLOCK | OFlags::NOCTTY;
        flags.set(OFlags::NOFOLLOW, !self.follows);
        let source =
            File::from(fs::openat(self.folder.source()?, self.name, flags, Mode::empty())?);
        let metadata = Metadata::of(&source)?;
        if metadata.file_type != FileType::RegularFile {
            return Err(source_changed());
        }
        let folder = self.folder.writable(self.run)?;
        let partial = match self.may_restart && metadata.size > CHUNK {
            true => Partial::open(folder, self.name, &metadata)?,
            false => None,
        };
        match partial {
            Some(partial) => self.copy_restartably(&source, &metadata, folder, partial)?,
            None => self.copy_at_once(&source, &metadata, folder)?,
        }
        Ok(metadata)
    }

    fn copy_at_once(&self, source: &File, found: &Metadata, folder: BorrowedFd) -> io::Result<()> {
        let properties = self.run.options.file_properties;
        let mode = found.mode_of_copy(properties, self.run.umask);
        let first_mode = if properties.owner { PRIVATE } else { mode };
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        let name = temporary_name();
        let copy = fs::openat(folder, &name, flags, Mode::from_raw_mode(first_mode as _))?.into();
        let mut temporary = Temporary { folder, name: Some(name.clone()) };
        data::copy(self.run, source, &copy, found, 0, |_| Ok(()))?;
        self.seal(source, found, copy, (mode != first_mode).then_some(mode))?;
        self.rename(folder, &name)?;
        temporary.name = None;
        Ok(())
    }

    fn copy_restartably(
        &self,
        source: &File,
        found: &Metadata,
        folder: BorrowedFd,
        partial: Partial,
    ) -> io::Result<()> {
        let record = |offset| partial.record(found, offset);
        data::copy(self.run, source, &partial.data, found, partial.offset, record)?;
        let mode = found.mode_of_copy(self.run.options.file_properties, self.run.umask);
        self.seal(source, found, partial.data.try_clone()?, Some(mode))?;
        self.rename(folder, &partial.data_name)?;
        partial.remove_state(folder)
    }

    fn seal(
        &self,
        source: &File,
        found: &Metadata,
        copy: File,
        mode: Option<u32>,
    ) -> io::Result<()> {
        if !found.is_unchanged_in(&Metadata::of(source)?) {
            return Err(source_changed());
        }
        found.give_to(&copy, self.run.options.file_properties, mode)?;
        if self.run.options.move_files {
            copy.sync_all()?;
        }
        // A network file system may report a failed write only here.
        Ok(nix::unistd::close(copy)?)
    }

    fn rename(&self, folder: BorrowedFd, temporary: &OsStr) -> io::Result<()> {
        // Where letter case is ignored, two moved files could otherwise end up as one.
        if self.is_new && self.run.options.move_files {
            match fs::renameat_with(folder, temporary, folder, self.name, RenameFlags::NOREPLACE) {
                Err(Errno::INVAL | Errno::NOSYS | Errno::NOTSUP) => {}
                outcome => return Ok(outcome?),
            }
            if Metadata::at(folder, self.name, false).is_ok() {
                return Err(Errno::EXIST.into());
            }
        }
        Ok(fs::renameat(folder, temporary, folder, self.name)?)
    }
}
