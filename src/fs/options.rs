use super::{File, on_path};
use crate::world::OpenMode;
use std::io;
use std::path::Path;

/// How to open a file. The settings are those of [`std::fs::OpenOptions`], and
/// [`direct`](Self::direct).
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

    /// Opens the file at `path`.
    pub async fn open(&self, path: impl AsRef<Path>) -> io::Result<File> {
        let mode = self.0.clone();
        let open = on_path("open", path.as_ref(), move |files, path| files.open(path, &mode));
        Ok(File::new(open.await?, self.0.direct))
    }
}
