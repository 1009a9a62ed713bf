//! What a listing and `stat` say of a name.

pub use rustix::fs::FileType;
use std::collections::BTreeMap;
use std::ffi::OsString;

pub const NANOSECONDS: i128 = 1_000_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Identity {
    pub device: u64,
    pub inode: u64,
}

#[derive(Clone, Copy, Debug)]
pub struct Metadata {
    pub identity: Identity,
    pub file_type: FileType,
    pub mode: u32,
    pub user: u32,
    pub group: u32,
    pub links: u64,
    pub size: u64,
    pub has_holes: bool,
    pub is_mount: bool,
    /// In nanoseconds since 1970.
    pub accessed: i128,
    pub modified: i128,
    pub changed: i128,
}

impl Metadata {
    pub fn is_folder(&self) -> bool {
        self.file_type == FileType::Directory
    }

    pub fn is_link(&self) -> bool {
        self.file_type == FileType::Symlink
    }

    /// Whether `later` shows the same file with the same contents.
    pub fn is_unchanged_in(&self, later: &Self) -> bool {
        // Deleting one of a file's other names also sets its time of change.
        let may_lose_links = self.links > 1;
        (self.identity, self.size, self.modified) == (later.identity, later.size, later.modified)
            && (self.changed == later.changed || may_lose_links)
    }
}

/// Where a symbolic link leads.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Leads {
    ToFolder,
    ToFile,
    /// Or nobody has looked.
    Nowhere,
}

#[derive(Clone, Copy, Debug)]
pub struct Entry {
    /// For a link that is followed and leads somewhere, the type of its target.
    pub file_type: FileType,
    pub link: Option<Leads>,
}

impl Entry {
    pub fn is_folder(self) -> bool {
        self.file_type == FileType::Directory
    }

    pub fn is_file_or_link(self) -> bool {
        matches!(self.file_type, FileType::RegularFile | FileType::Symlink)
    }
}

/// One side of a folder, read to its end.
pub type Listing = BTreeMap<OsString, Entry>;

/// The kinds of file system whose limits a file's own metadata does not show.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Volume {
    Fat,
    ExFat,
    Fuse,
    Other,
}

impl Volume {
    /// Whether the mode of `file` is the file's own, and not one that the mount gives to all.
    pub fn keeps_mode_of(self, file: &Metadata) -> bool {
        match self {
            Self::Fat | Self::ExFat => false,
            Self::Fuse => file.mode != 0o777,
            Self::Other => true,
        }
    }
}
