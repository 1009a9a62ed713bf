//! Reading files, on the scheduler's file system. Each call is a [`Blio`](crate::Trace::Blio) node.

pub use crate::world::{FileKind, Metadata};

use crate::blio;
use crate::sys::io_blio;
use crate::world::{OpenFile, World};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, io};

/// The most that one call of [`File::read_at`] reads.
const MAX_READ: usize = 2 << 20;

/// A file that is open for reading.
pub struct File(Arc<dyn OpenFile>);

impl File {
    /// Opens a file for reading.
    pub async fn open(path: impl AsRef<Path>) -> io::Result<Self> {
        let (files, path) = (World::files()?, path.as_ref().to_owned());
        io_blio(path, move |path| files.open(path), |path| format!("open {path:?}")).await.map(Self)
    }

    /// Reads from `offset` into `buffer`, and returns how many bytes: 0 at the end of the file.
    pub async fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        // The job may outlive this future, so it cannot borrow the buffer.
        let (file, mut owned) = (Arc::clone(&self.0), vec![0; buffer.len().min(MAX_READ)]);
        let (count, owned) = blio(move || (file.read_at(&mut owned, offset), owned)).await;
        count.inspect(|&count| buffer[..count].copy_from_slice(&owned[..count]))
    }

    /// Describes the file.
    pub async fn metadata(&self) -> io::Result<Metadata> {
        let file = Arc::clone(&self.0);
        blio(move || file.metadata()).await
    }
}

impl fmt::Debug for File {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("File").finish_non_exhaustive()
    }
}

/// Describes what `path` leads to, after symbolic links.
pub async fn metadata(path: impl AsRef<Path>) -> io::Result<Metadata> {
    let (files, path) = (World::files()?, path.as_ref().to_owned());
    io_blio(path, move |path| files.metadata(path), |path| format!("examine {path:?}")).await
}

/// The absolute form of `path`, with no symbolic link in it.
pub async fn canonicalize(path: impl AsRef<Path>) -> io::Result<PathBuf> {
    let (files, path) = (World::files()?, path.as_ref().to_owned());
    io_blio(path, move |path| files.canonicalize(path), |path| format!("resolve {path:?}")).await
}
