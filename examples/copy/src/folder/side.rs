//! One open folder, of the source or of the destination.

use crate::decide::access::NO_CEILING;
use crate::decide::metadata::Metadata;
use crate::stat;
use rustix::fs::{self, Mode, OFlags};
use std::ffi::OsStr;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

pub struct Side {
    descriptor: OwnedFd,
    pub metadata: Metadata,
    /// For a folder of the source that a link led to: what the folders above it allow.
    pub ceiling: u32,
}

impl Side {
    pub fn open(parent: impl AsFd, name: &OsStr, follow: bool) -> io::Result<Self> {
        let mut flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::CLOEXEC;
        flags.set(OFlags::NOFOLLOW, !follow);
        let descriptor = fs::openat(parent, name, flags, Mode::empty())?;
        Ok(Self { metadata: stat::of(&descriptor)?, descriptor, ceiling: NO_CEILING })
    }

    /// A subvolume of Btrfs counts as a mount too.
    pub(super) fn open_below(&self, name: &OsStr, follow: bool) -> io::Result<Self> {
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
