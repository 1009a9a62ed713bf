use super::std_metadata;
use crate::io::forward::directly;
use crate::net::os_error;
use crate::runtime::Home;
use std::ffi::OsString;
use std::fs::{FileType, Metadata};
use std::future::poll_fn;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::task::{Context, Poll};
use unspool::fs::FileKind;

/// `std` has no constructor for a `FileType`, so the usual ones are taken from files that any
/// system has. That saves examining each entry, and works for virtual ones.
static KNOWN_TYPES: LazyLock<Vec<FileType>> = LazyLock::new(|| {
    let paths = ["/", "/dev/stdin"].map(PathBuf::from).into_iter().chain(std::env::current_exe());
    paths.flat_map(std::fs::symlink_metadata).map(|metadata| metadata.file_type()).collect()
});

/// Lists a directory, in no particular order.
pub async fn read_dir(path: impl AsRef<Path>) -> io::Result<ReadDir> {
    Home::ANY.run(unspool::fs::read_dir(path)).await.map(ReadDir).map_err(os_error)
}

/// An [`unspool::fs::ReadDir`].
#[derive(Debug)]
#[must_use = "it lists nothing unless it is asked for entries"]
pub struct ReadDir(unspool::fs::ReadDir);

impl ReadDir {
    /// The next entry, or `None` after the last. It is cancel safe.
    pub async fn next_entry(&mut self) -> io::Result<Option<DirEntry>> {
        poll_fn(|cx| self.poll_next_entry(cx)).await
    }

    /// [`next_entry`](Self::next_entry), for a hand-written future.
    pub fn poll_next_entry(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<Option<DirEntry>>> {
        directly(cx, |cx| self.0.poll_next_entry(cx)).map_ok(|entry| entry.map(DirEntry))
    }
}

/// An [`unspool::fs::DirEntry`].
#[derive(Debug)]
pub struct DirEntry(unspool::fs::DirEntry);

impl DirEntry {
    /// The directory's path, joined with the entry's name.
    pub fn path(&self) -> PathBuf {
        self.0.path().to_owned()
    }

    /// The entry's name.
    pub fn file_name(&self) -> OsString {
        self.0.file_name().to_owned()
    }

    /// The inode's number.
    pub fn ino(&self) -> u64 {
        self.0.inode()
    }

    /// Describes what is at the entry's path now. A symbolic link is not followed.
    pub async fn metadata(&self) -> io::Result<Metadata> {
        std_metadata(Home::ANY.run(self.0.metadata()).await)
    }

    /// What kind of file it is. A symbolic link is not followed.
    pub async fn file_type(&self) -> io::Result<FileType> {
        match KNOWN_TYPES.iter().find(|&&known| FileKind::from(known) == self.0.kind()) {
            Some(&known) => Ok(known),
            None => Ok(self.metadata().await?.file_type()),
        }
    }
}
