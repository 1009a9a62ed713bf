use super::{File, Metadata, on_path};
use crate::machine::lent;
use crate::world::OpenMode;
use std::io;
use std::path::{Path, PathBuf};

/// How to open a file. The settings are those of [`std::fs::OpenOptions`], with
/// [`direct`](Self::direct) and [`beneath`](Self::beneath). Unlike those, each takes `self`.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("log");
/// unspool::run(async move {
///     let options = unspool::fs::OpenOptions::new().append(true).create(true);
///     options.open(&path).await?.write_all(b"one more line\n").await
/// })?;
/// # std::io::Result::Ok(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct OpenOptions(OpenMode);

macro_rules! settings {
    ($($(#[$doc:meta])* $name:ident: $type:ty,)*) => {$(
        $(#[$doc])*
        pub fn $name(mut self, $name: $type) -> Self {
            self.0.$name = $name;
            self
        }
    )*};
}

impl OpenOptions {
    /// Everything off.
    pub fn new() -> Self {
        Self::default()
    }

    settings! {
        /// Allows reading.
        read: bool,
        /// Allows writing.
        write: bool,
        /// Allows writing, and puts every write at the end.
        append: bool,
        /// Empties the file.
        truncate: bool,
        /// Makes the file if it is not there.
        create: bool,
        /// Makes the file, and fails if it is there.
        create_new: bool,
        /// Goes past the page cache (`O_DIRECT`, on Linux). Offsets and lengths must then be
        /// multiples of the device's block size, and owned buffers
        /// [aligned](super::OwnedBuffer::aligned).
        direct: bool,
        /// The permissions of a new file, before the umask: `0o666` by default.
        mode: u32,
        /// Further flags for `open`, such as `O_NOFOLLOW`.
        custom_flags: i32,
    }

    /// Opens only what is reached without leaving `directory`, with which the path must begin.
    ///
    /// Relative links and `..` are followed while they stay inside. Any other way, an absolute link
    /// included, fails with `CrossesDevices`. There is no gap between the check and the opening.
    pub fn beneath(mut self, directory: impl Into<PathBuf>) -> Self {
        self.0.beneath = Some(directory.into());
        self
    }

    /// Opens the file at `path`.
    ///
    /// Opening a FIFO waits on the pool for its other end, even if the future is dropped, unless
    /// `O_NONBLOCK` is among the [flags](Self::custom_flags).
    pub async fn open(&self, path: impl AsRef<Path>) -> io::Result<File> {
        let (mode, is_seen) = (self.0.clone(), lent::has_layer());
        on_path("open", path.as_ref(), move |files, path| {
            Ok(File::new(files.open(path, &mode)?, &mode, is_seen.then_some(path)))
        })
        .await
    }

    /// [`open`](Self::open) and [`File::metadata`], in one trip away from the worker.
    pub async fn open_with_metadata(&self, path: impl AsRef<Path>) -> io::Result<(File, Metadata)> {
        let (mode, is_seen) = (self.0.clone(), lent::has_layer());
        on_path("open", path.as_ref(), move |files, path| {
            let open = files.open(path, &mode)?;
            let metadata = open.metadata()?;
            Ok((File::new(open, &mode, is_seen.then_some(path)), metadata))
        })
        .await
    }
}
