//! What `stat` says of a file, and giving that to its copy.

use crate::options::Properties;
use rustix::fs::{self, AtFlags, FileType, Gid, Mode, Stat, Timespec, Timestamps, Uid};
use std::ffi::OsStr;
use std::io;
use std::os::fd::AsFd;

pub const NANOSECONDS: i128 = 1_000_000_000;
const SET_ID_BITS: u32 = 0o6000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Identity {
    pub device: u64,
    pub inode: u64,
}

#[derive(Clone, Copy, Debug)]
pub struct Metadata {
    pub identity: Identity,
    pub file_type: FileType,
    pub mode: u32,
    pub owner: (Uid, Gid),
    pub links: u64,
    pub size: u64,
    pub has_holes: bool,
    /// In nanoseconds since 1970.
    pub accessed: i128,
    pub modified: i128,
    pub changed: i128,
}

impl From<Stat> for Metadata {
    #[allow(clippy::unnecessary_cast, reason = "the fields' types differ between systems")]
    fn from(stat: Stat) -> Self {
        Self {
            identity: Identity { device: stat.st_dev as u64, inode: stat.st_ino as u64 },
            file_type: FileType::from_raw_mode(stat.st_mode),
            mode: stat.st_mode as u32 & 0o7777,
            owner: (Uid::from_raw(stat.st_uid), Gid::from_raw(stat.st_gid)),
            links: stat.st_nlink as u64,
            size: stat.st_size as u64,
            has_holes: (stat.st_blocks as u64) < stat.st_size as u64 / 512,
            accessed: stat.st_atime as i128 * NANOSECONDS + stat.st_atime_nsec as i128,
            modified: stat.st_mtime as i128 * NANOSECONDS + stat.st_mtime_nsec as i128,
            changed: stat.st_ctime as i128 * NANOSECONDS + stat.st_ctime_nsec as i128,
        }
    }
}

impl Metadata {
    pub fn of(file: impl AsFd) -> io::Result<Self> {
        Ok(fs::fstat(file)?.into())
    }

    pub fn at(folder: impl AsFd, name: &OsStr, follow: bool) -> io::Result<Self> {
        let flags = if follow { AtFlags::empty() } else { AtFlags::SYMLINK_NOFOLLOW };
        Ok(fs::statat(folder, name, flags)?.into())
    }

    /// Whether `later` shows the same file with the same contents.
    pub fn is_unchanged_in(&self, later: &Self) -> bool {
        // Moving one of a file's other names also sets its time of change.
        let may_lose_links = self.links > 1;
        (self.identity, self.size, self.modified) == (later.identity, later.size, later.modified)
            && (self.changed == later.changed || may_lose_links)
    }

    /// A file's copy that has another owner must not run as that owner.
    pub fn mode_of_copy(&self, properties: Properties, umask: u32) -> u32 {
        match (properties.mode, self.file_type == FileType::Directory) {
            (false, true) => 0o777 & !umask,
            (false, false) => 0o666 & !umask,
            (true, false) if !properties.owner => self.mode & !SET_ID_BITS,
            (true, _) => self.mode,
        }
    }

    pub fn timestamps(&self) -> Timestamps {
        let split = |time: i128| Timespec {
            tv_sec: time.div_euclid(NANOSECONDS) as _,
            tv_nsec: time.rem_euclid(NANOSECONDS) as _,
        };
        Timestamps { last_access: split(self.accessed), last_modification: split(self.modified) }
    }

    /// Gives `copy` the properties that are asked for, and `mode` if there is one.
    pub fn give_to(
        &self,
        copy: impl AsFd,
        properties: Properties,
        mode: Option<u32>,
    ) -> io::Result<()> {
        // First, because it clears the set-ID bits.
        if properties.owner {
            fs::fchown(&copy, Some(self.owner.0), Some(self.owner.1))?;
        }
        if let Some(mode) = mode {
            fs::fchmod(&copy, Mode::from_raw_mode(mode as _))?;
        }
        if properties.times {
            fs::futimens(&copy, &self.timestamps())?;
        }
        Ok(())
    }
}
