//! Files, as a world provides them.
//!
//! These methods may block, unless they say otherwise: they are called in
//! [`Aio`](crate::Trace::Aio) nodes. Those that a file system leaves out fail as unsupported.

use super::unsupported;
use rustix::io::Errno;
use std::ffi::{OsStr, OsString};
use std::io;
use std::os::fd::BorrowedFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

/// The entries of a directory, as they are read.
pub type Entries = Box<dyn Iterator<Item = io::Result<DirEntry>> + Send>;

/// Files by path. Each method is the function of the same name in [`fs`](crate::fs).
#[expect(missing_docs, reason = "their twins have the docs")]
pub trait FileSystem: Send + Sync + 'static {
    /// What every method that is not overridden passes its call on to. Without one, such a method
    /// fails as unsupported.
    fn wrapped(&self) -> Option<&dyn FileSystem> {
        None
    }

    fn open(&self, path: &Path, mode: &OpenMode) -> io::Result<Arc<dyn OpenFile>> {
        self.wrapped().ok_or_else(|| unsupported("files"))?.open(path, mode)
    }

    fn metadata(&self, path: &Path) -> io::Result<Metadata> {
        self.wrapped().ok_or_else(|| unsupported("files"))?.metadata(path)
    }

    fn symlink_metadata(&self, path: &Path) -> io::Result<Metadata> {
        self.wrapped().map_or_else(|| self.metadata(path), |inner| inner.symlink_metadata(path))
    }

    fn canonicalize(&self, path: &Path) -> io::Result<PathBuf> {
        self.wrapped().ok_or_else(|| unsupported("canonical paths"))?.canonicalize(path)
    }

    fn read_dir(&self, path: &Path) -> io::Result<Entries> {
        self.wrapped().ok_or_else(|| unsupported("directories"))?.read_dir(path)
    }

    fn create_dir(&self, path: &Path) -> io::Result<()> {
        self.wrapped().ok_or_else(|| unsupported("making directories"))?.create_dir(path)
    }

    fn create_dir_all(&self, path: &Path) -> io::Result<()> {
        self.wrapped().ok_or_else(|| unsupported("making directories"))?.create_dir_all(path)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.wrapped().ok_or_else(|| unsupported("renaming"))?.rename(from, to)
    }

    fn remove_file(&self, path: &Path) -> io::Result<()> {
        self.wrapped().ok_or_else(|| unsupported("removing files"))?.remove_file(path)
    }

    fn remove_dir(&self, path: &Path) -> io::Result<()> {
        self.wrapped().ok_or_else(|| unsupported("removing directories"))?.remove_dir(path)
    }

    fn remove_dir_all(&self, path: &Path) -> io::Result<()> {
        self.wrapped().ok_or_else(|| unsupported("removing directories"))?.remove_dir_all(path)
    }
}

/// A file that is open. Dropping it closes it.
#[expect(unused_variables, reason = "the provided methods")]
pub trait OpenFile: Send + Sync + 'static {
    /// Reads some bytes from `offset`, or none at the end of the file.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;

    /// Like [`read_at`](Self::read_at), but on the worker: it gives `WouldBlock` rather than block.
    fn read_cached(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        Err(io::ErrorKind::WouldBlock.into())
    }

    /// Writes some bytes at `offset`, or at the end of a file that was opened to append.
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        Err(unsupported("writing files"))
    }

    /// Writes some bytes at the end of a file that was opened to append. Returns how many, and the
    /// offset just past them. `position` is the caller's own before the write.
    fn append(&self, bytes: &[u8], position: u64) -> io::Result<(usize, u64)> {
        let count = self.write_at(bytes, position)?;
        Ok((count, self.metadata().map_or(position + count as u64, |after| after.len())))
    }

    /// Whether it has offsets, as a FIFO or a terminal does not. By default its descriptor decides,
    /// and a file without one has them.
    fn is_seekable(&self) -> bool {
        // A descriptor that only names a file (`O_PATH`) refuses every call alike.
        self.descriptor().is_none_or(|it| matches!(rustix::fs::tell(it), Ok(_) | Err(Errno::BADF)))
    }

    /// Reads the next bytes of a file that has no offsets, or none at its end.
    fn read_stream(&self, buffer: &mut [u8]) -> io::Result<usize> {
        let descriptor = self.descriptor().ok_or_else(|| unsupported("files without offsets"))?;
        Ok(rustix::io::read(descriptor, buffer)?)
    }

    /// Writes some bytes to a file that has no offsets.
    fn write_stream(&self, bytes: &[u8]) -> io::Result<usize> {
        let descriptor = self.descriptor().ok_or_else(|| unsupported("files without offsets"))?;
        Ok(rustix::io::write(descriptor, bytes)?)
    }

    /// Makes the content durable, and unless `is_data_only` all of the metadata.
    fn sync(&self, is_data_only: bool) -> io::Result<()> {
        Err(unsupported("writing files"))
    }

    /// Cuts the file, or extends it with zeros.
    fn set_len(&self, len: u64) -> io::Result<()> {
        Err(unsupported("writing files"))
    }

    /// Describes the file.
    fn metadata(&self) -> io::Result<Metadata>;

    /// Lists the directory that this is, from its start. An entry's path is its name alone.
    fn read_dir(&self) -> io::Result<Entries> {
        Err(unsupported("listing an open directory"))
    }

    /// The operating system's descriptor. With one, reads, writes and syncs may go straight to the
    /// kernel, past the methods above.
    fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        None
    }
}

/// How to open a file. Each field is the [`OpenOptions`](crate::fs::OpenOptions) setting of its
/// name.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[expect(missing_docs, reason = "see their twins")]
pub struct OpenMode {
    pub read: bool,
    pub write: bool,
    pub append: bool,
    pub truncate: bool,
    pub create: bool,
    pub create_new: bool,
    pub direct: bool,
    pub mode: u32,
    pub custom_flags: i32,
    /// The path that comes with it is whole, and not relative to this. A file system that has links
    /// or `..` must honour it, or refuse to open.
    pub beneath: Option<PathBuf>,
}

impl Default for OpenMode {
    fn default() -> Self {
        Self {
            read: false,
            write: false,
            append: false,
            truncate: false,
            create: false,
            create_new: false,
            direct: false,
            mode: 0o666,
            custom_flags: 0,
            beneath: None,
        }
    }
}

/// A name in a directory.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DirEntry {
    path: PathBuf,
    kind: FileKind,
}

impl DirEntry {
    /// Describes the entry `name` of `directory`.
    pub fn new(directory: &Path, name: OsString, kind: FileKind) -> Self {
        Self { path: directory.join(name), kind }
    }

    /// The directory's path, joined with the name.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The name alone.
    pub fn file_name(&self) -> &OsStr {
        self.path.file_name().unwrap_or_default()
    }

    /// What the entry itself is: a symbolic link is not followed.
    #[doc(alias = "file_type")]
    pub fn kind(&self) -> FileKind {
        self.kind
    }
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
    /// A named pipe.
    Fifo,
    /// A Unix socket.
    Socket,
    /// A block device.
    BlockDevice,
    /// A character device.
    CharDevice,
    /// None of those.
    Other,
}

/// Facts about a file. Unlike [`std::fs::Metadata`], a world of any kind can make one.
///
/// Two are equal only if nothing shows that the file was changed or replaced between them.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Metadata {
    kind: FileKind,
    len: u64,
    modified: SystemTime,
    changed: SystemTime,
    inode: u64,
}

#[expect(clippy::len_without_is_empty, reason = "named as in `std`")]
impl Metadata {
    /// Describes a file of `len` bytes.
    pub fn new(kind: FileKind, len: u64, modified: SystemTime) -> Self {
        Self { kind, len, modified, changed: modified, inode: 0 }
    }

    /// Sets [`changed`](Self::changed), which is otherwise the time of modification.
    #[must_use]
    pub fn with_changed(self, changed: SystemTime) -> Self {
        Self { changed, ..self }
    }

    /// Sets [`inode`](Self::inode), which is otherwise 0.
    #[must_use]
    pub fn with_inode(self, inode: u64) -> Self {
        Self { inode, ..self }
    }

    /// What sort of thing it is.
    #[doc(alias = "file_type")]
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

    /// When its content or metadata last changed (`ctime`). Programs cannot set this one.
    pub fn changed(&self) -> SystemTime {
        self.changed
    }

    /// The number that tells it from the other files of its file system.
    pub fn inode(&self) -> u64 {
        self.inode
    }
}

impl From<std::fs::FileType> for FileKind {
    fn from(kind: std::fs::FileType) -> Self {
        match kind {
            kind if kind.is_file() => Self::File,
            kind if kind.is_dir() => Self::Directory,
            kind if kind.is_symlink() => Self::Symlink,
            kind if kind.is_fifo() => Self::Fifo,
            kind if kind.is_socket() => Self::Socket,
            kind if kind.is_block_device() => Self::BlockDevice,
            kind if kind.is_char_device() => Self::CharDevice,
            _ => Self::Other,
        }
    }
}

impl From<std::fs::Metadata> for Metadata {
    fn from(metadata: std::fs::Metadata) -> Self {
        let modified = metadata.modified().unwrap_or(SystemTime::UNIX_EPOCH);
        let seconds = Duration::from_secs(metadata.ctime().try_into().unwrap_or(0));
        let nanoseconds = Duration::from_nanos(metadata.ctime_nsec().try_into().unwrap_or(0));
        Self::new(metadata.file_type().into(), metadata.len(), modified)
            .with_changed(
                SystemTime::UNIX_EPOCH.checked_add(seconds + nanoseconds).unwrap_or(modified),
            )
            .with_inode(metadata.ino())
    }
}
