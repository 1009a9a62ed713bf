use super::{FileTimes, OpenOptions, std_metadata};
use crate::io::forward::{directly, forward};
use crate::net::os_error;
use crate::runtime::Home;
use std::fs::{Metadata, Permissions};
use std::io::{self, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::path::Path;
use std::time::SystemTime;

/// An [`unspool::fs::File`]. A read from the page cache stays on the worker. A write returns once
/// it is copied, and dropping the file finishes it.
#[derive(Debug)]
pub struct File(pub(super) unspool::fs::File);

impl File {
    /// Opens a file for reading.
    pub async fn open(path: impl AsRef<Path>) -> io::Result<Self> {
        Self::options().read(true).open(path).await
    }

    /// Makes or empties a file, and opens it for writing.
    pub async fn create(path: impl AsRef<Path>) -> io::Result<Self> {
        Self::options().write(true).create(true).truncate(true).open(path).await
    }

    /// Makes a file that is not there yet, and opens it for reading and writing.
    pub async fn create_new<P: AsRef<Path>>(path: P) -> io::Result<Self> {
        Self::options().read(true).write(true).create_new(true).open(path).await
    }

    /// The same as [`OpenOptions::new`].
    #[must_use]
    pub fn options() -> OpenOptions {
        OpenOptions::new()
    }

    /// Takes over an open file, at its position.
    pub fn from_std(std: std::fs::File) -> Self {
        Self(std.into())
    }

    /// Waits until the content and the metadata are on the disk.
    pub async fn sync_all(&self) -> io::Result<()> {
        Home::ANY.run(self.0.sync_all()).await.map_err(os_error)
    }

    /// Waits until the content is on the disk.
    pub async fn sync_data(&self) -> io::Result<()> {
        Home::ANY.run(self.0.sync_data()).await.map_err(os_error)
    }

    /// Cuts the file short, or extends it with zeros.
    pub async fn set_len(&self, size: u64) -> io::Result<()> {
        Home::ANY.run(self.0.set_len(size)).await.map_err(os_error)
    }

    /// Describes the file.
    pub async fn metadata(&self) -> io::Result<Metadata> {
        std_metadata(Home::ANY.run(self.0.metadata()).await)
    }

    /// Another handle, which shares this one's position.
    pub async fn try_clone(&self) -> io::Result<Self> {
        Home::ANY.run(self.0.try_clone()).await.map(Self).map_err(os_error)
    }

    /// Finishes the last write, and gives the file to `std`. That write's error, which has no other
    /// way out, is printed to standard error.
    ///
    /// # Panics
    /// If the file is virtual, or a clone uses its descriptor and no other is free.
    pub async fn into_std(mut self) -> std::fs::File {
        if let Err(error) = Home::ANY.run(self.0.flush()).await {
            let _ = writeln!(io::stderr(), "unspool: a write before `into_std` failed: {error}");
        }
        Home::ANY
            .run(self.0.into_std())
            .await
            .unwrap_or_else(|error| panic!("`File::into_std`: {error}"))
    }

    /// Like [`into_std`](Self::into_std), but gives the file back if it would have to wait, if a
    /// clone uses its descriptor, or if it is virtual.
    pub fn try_into_std(self) -> Result<std::fs::File, Self> {
        self.0.try_into_std().map_err(Self)
    }

    /// Changes who may use the file.
    pub async fn set_permissions(&self, permissions: Permissions) -> io::Result<()> {
        Home::ANY.run(self.0.set_permissions(permissions)).await.map_err(os_error)
    }

    /// Changes those of the file's times that are given.
    pub async fn set_times(&self, times: FileTimes) -> io::Result<()> {
        Home::ANY.run(self.0.set_times(times)).await.map_err(os_error)
    }

    /// Changes when the content last changed.
    pub async fn set_modified(&self, time: SystemTime) -> io::Result<()> {
        Home::ANY.run(self.0.set_modified(time)).await.map_err(os_error)
    }

    /// Limits the bytes that one read or write moves.
    ///
    /// # Panics
    /// If `max_buf_size` is zero.
    #[track_caller]
    pub fn set_max_buf_size(&mut self, max_buf_size: usize) {
        self.0.set_max_buf_size(max_buf_size);
    }

    /// That limit, which is 2 MiB at first.
    pub fn max_buf_size(&self) -> usize {
        self.0.max_buf_size()
    }
}

forward!(File: AsyncRead, AsyncWrite, AsyncSeek => directly);

impl From<std::fs::File> for File {
    fn from(std: std::fs::File) -> Self {
        Self::from_std(std)
    }
}

impl From<OwnedFd> for File {
    fn from(descriptor: OwnedFd) -> Self {
        Self::from_std(descriptor.into())
    }
}

/// From the first call on, reads use the kernel's position, on the pool. Panics if the file is
/// virtual.
impl AsFd for File {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.descriptor_at_position().expect("`File::as_fd`: a virtual file has no descriptor")
    }
}

impl AsRawFd for File {
    fn as_raw_fd(&self) -> RawFd {
        self.as_fd().as_raw_fd()
    }
}

#[allow(unsafe_code)]
impl FromRawFd for File {
    unsafe fn from_raw_fd(descriptor: RawFd) -> Self {
        // SAFETY: the caller's contract is the same.
        unsafe { OwnedFd::from_raw_fd(descriptor) }.into()
    }
}
