//! A folder of the source, which is on this machine or at the other end of a link.
//!
//! The walk always runs where the destination is, and learns of the source only through this
//! module. So one set of rules serves local copies, pushes and pulls.

use crate::decide::access::Acl;
use crate::decide::metadata::{FileType, Metadata};
use crate::destroy::OwnFile;
use crate::folder::{Folder, Side};
use crate::links::{self, Key};
use crate::properties::{ACCESS_ACL, DEFAULT_ACL, read_acl};
use crate::remote::{FarFile, FarFolder};
use crate::run::{Run, source_changed};
use crate::{data, scratch, stat};
use std::ffi::{CStr, OsStr};
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::path::{Path, PathBuf};

pub enum Source {
    Here(Side),
    Far(Box<FarFolder>),
}

impl Source {
    pub fn here(&self) -> Option<&Side> {
        if let Self::Here(side) = self { Some(side) } else { None }
    }

    pub fn far(&self) -> Option<&FarFolder> {
        if let Self::Far(folder) = self { Some(folder) } else { None }
    }

    pub fn metadata(&self) -> &Metadata {
        match self {
            Self::Here(side) => &side.metadata,
            Self::Far(folder) => &folder.head.metadata,
        }
    }

    /// What the folders above it allow, if a link led to it.
    pub fn ceiling(&self) -> u32 {
        match self {
            Self::Here(side) => side.ceiling,
            Self::Far(folder) => folder.head.ceiling,
        }
    }

    pub fn acl(&self, which: &CStr) -> io::Result<Option<Acl>> {
        match self {
            Self::Here(side) => read_acl(side, which),
            Self::Far(folder) if which == DEFAULT_ACL => Ok(folder.head.default_acl.clone()),
            Self::Far(folder) => Ok(folder.head.acl.clone()),
        }
    }

    /// Whether what is made in `destination` shows here, or the reverse.
    pub fn is_one_with(&self, destination: BorrowedFd) -> io::Result<bool> {
        match self {
            // A full source, which is a reason to move, may have no room even for a name.
            Self::Here(side) => Ok(scratch::shows_in(destination, side.as_fd())?
                || scratch::shows_in(side.as_fd(), destination).unwrap_or(false)),
            Self::Far(folder) => folder.is_one_with(destination),
        }
    }
}

/// A name in a folder of the source that is not a folder itself.
#[derive(Clone, Copy)]
pub struct Name<'a> {
    pub run: &'a Run,
    pub folder: &'a Folder,
    pub name: &'a OsStr,
    /// Whether it is a link that stands for its target.
    pub follows: bool,
}

/// A file of the source that is open to be copied.
pub struct Original {
    pub metadata: Metadata,
    pub acl: Option<Acl>,
    content: Content,
}

enum Content {
    Here(File),
    Far(FarFile),
}

impl Name<'_> {
    /// Also returns whether the filters of size, age and attribute let it pass.
    pub fn stat(self) -> io::Result<(Metadata, bool)> {
        let options = &self.run.options;
        match self.folder.source()? {
            Source::Here(side) => {
                let found = stat::at(side, self.name, self.follows)?;
                Ok((found, stat::passes_filters(options, side.as_fd(), self.name, &found)))
            }
            Source::Far(folder) => folder.stat(options, self.name),
        }
    }

    /// For a link that is not followed.
    pub fn target(self) -> io::Result<PathBuf> {
        match self.folder.source()? {
            Source::Here(side) => links::target(side.as_fd(), self.name),
            Source::Far(folder) => folder.target(self.name),
        }
    }

    /// What a link that is not followed leads through.
    pub fn hops(self, target: &Path) -> io::Result<Vec<Key>> {
        match self.folder.source()? {
            Source::Here(side) => Ok(links::trace(side.as_fd(), target)?.hops),
            Source::Far(folder) => folder.hops(self.name),
        }
    }

    /// Fails if it is a followed link that leads into the destination.
    pub fn check_target(self) -> io::Result<()> {
        match self.folder.source()? {
            _ if !self.follows => Ok(()),
            Source::Here(_) => links::check_target(self.run, &self.folder.path.join(self.name)),
            Source::Far(folder) => folder.check_target(self.name),
        }
    }

    /// For a followed link: what the folders on the way to its target allow.
    pub fn ceiling(self) -> io::Result<u32> {
        match self.folder.source()? {
            Source::Here(_) => links::ceiling(self.run, &self.folder.path.join(self.name)),
            Source::Far(folder) => folder.ceiling(self.name),
        }
    }

    /// Fails if the file cannot be read.
    pub fn acl(self) -> io::Result<Option<Acl>> {
        match self.folder.source()? {
            Source::Here(side) => read_acl(self.open_in(side)?, ACCESS_ACL),
            Source::Far(folder) => folder.acl(self.name),
        }
    }

    /// Whether `twin` starts with the file's `size` bytes.
    pub fn has_data_of(self, twin: &File, size: u64) -> io::Result<bool> {
        match self.folder.source()? {
            Source::Here(side) => data::are_equal(self.run, &self.open_in(side)?, twin, size),
            Source::Far(folder) => folder.has_data_of(self.run, self.name, twin),
        }
    }

    pub fn open(self) -> io::Result<Original> {
        match self.folder.source()? {
            Source::Here(side) => {
                let (file, metadata) = self.open_file_in(side)?;
                let acl = read_acl(&file, ACCESS_ACL)?;
                Ok(Original { metadata, acl, content: Content::Here(file) })
            }
            Source::Far(folder) => {
                // A destination that this run has made holds nothing to build a file from.
                let is_new = self.folder.and_ancestors().last().is_some_and(Folder::was_created);
                let (file, metadata, acl) = folder.open(self.name, !is_new)?;
                Ok(Original { metadata, acl, content: Content::Far(file) })
            }
        }
    }

    pub fn open_file_in(self, side: &Side) -> io::Result<(File, Metadata)> {
        let file = self.open_in(side)?;
        let metadata = stat::of(&file)?;
        match metadata.file_type {
            FileType::RegularFile => Ok((file, metadata)),
            _ => Err(source_changed()),
        }
    }

    fn open_in(self, side: &Side) -> io::Result<File> {
        stat::open(side.as_fd(), self.name, self.follows)
    }
}

impl Original {
    /// Copies from `offset` on, and fails if the source changes meanwhile. `reached` is told now
    /// and then how far the copy is whole. `twin` is the copy's name in `folder`.
    pub fn copy_to(
        &self,
        run: &Run,
        (folder, twin): (&Folder, &OsStr),
        copy: &OwnFile,
        offset: u64,
        reached: impl FnMut(u64) -> io::Result<()>,
    ) -> io::Result<()> {
        match &self.content {
            Content::Here(file) => data::copy(run, file, copy, &self.metadata, offset, reached),
            Content::Far(file) => file.copy_to(run, (folder, twin), copy, offset, reached),
        }
    }

    /// The far side checks this with each read.
    pub fn check_is_unchanged(&self) -> io::Result<()> {
        match &self.content {
            Content::Here(file) if !self.metadata.is_unchanged_in(&stat::of(file)?) => {
                Err(source_changed())
            }
            _ => Ok(()),
        }
    }
}
