//! Files, as a world provides them. These methods may block: they are called in blocking jobs.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

/// Opens files by path.
pub trait FileSystem: Send + Sync + 'static {
    /// Opens a file for reading.
    fn open(&self, path: &Path) -> io::Result<Arc<dyn OpenFile>>;

    /// Describes what `path` leads to, after symbolic links.
    fn metadata(&self, path: &Path) -> io::Result<Metadata>;

    /// The absolute form of `path`, with no symbolic link in it.
    fn canonicalize(&self, path: &Path) -> io::Result<PathBuf>;
}

/// A file that is open. Dropping it closes it.
pub trait OpenFile: Send + Sync + 'static {
    /// Reads some bytes from `offset`, or none at the end of the file.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;

    /// Describes the file.
    fn metadata(&self) -> io::Result<Metadata>;
}

/// What sort of thing a path leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum FileKind {
    /// A regular file.
    File,
    /// A directory.
    Directory,
    /// A symbolic link.
    Symlink,
    /// A device, a pipe or a socket.
    Other,
}

/// Facts about a file. Unlike [`std::fs::Metadata`], a world of any kind can make one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Metadata {
    kind: FileKind,
    len: u64,
    modified: SystemTime,
}

#[expect(clippy::len_without_is_empty, reason = "named as in `std`")]
impl Metadata {
    /// Describes a file of `len` bytes.
    pub fn new(kind: FileKind, len: u64, modified: SystemTime) -> Self {
        Self { kind, len, modified }
    }

    /// What sort of thing it is.
    pub fn kind(&self) -> FileKind {
        self.kind
    }

    /// Whether it is a regular file.
    pub fn is_file(&self) -> bool {
        self.kind == FileKind::File
    }

    /// Whether it is a directory.
    pub fn is_dir(&self) -> bool {
        self.kind == FileKind::Directory
    }

    /// The size in bytes.
    pub fn len(&self) -> u64 {
        self.len
    }

    /// When its content last changed.
    pub fn modified(&self) -> SystemTime {
        self.modified
    }
}

impl From<std::fs::Metadata> for Metadata {
    fn from(metadata: std::fs::Metadata) -> Self {
        let kind = match metadata.file_type() {
            kind if kind.is_file() => FileKind::File,
            kind if kind.is_dir() => FileKind::Directory,
            kind if kind.is_symlink() => FileKind::Symlink,
            _ => FileKind::Other,
        };
        Self::new(kind, metadata.len(), metadata.modified().unwrap_or(SystemTime::UNIX_EPOCH))
    }
}
