use super::File;
use crate::net::os_error;
use crate::runtime::Home;
use std::io::{self, ErrorKind};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

/// How to open a file, as in [`std::fs::OpenOptions`].
#[derive(Clone, Debug)]
pub struct OpenOptions(Settings);

#[derive(Clone, Debug)]
enum Settings {
    Native(unspool::fs::OpenOptions),
    /// These cannot be read back, so only `std` can open with them.
    Std(std::fs::OpenOptions),
}

macro_rules! settings {
    ($($name:ident: $type:ty,)*) => {$(
        #[doc = concat!("As [`unspool::fs::OpenOptions::", stringify!($name), "`].")]
        pub fn $name(&mut self, $name: $type) -> &mut Self {
            match &mut self.0 {
                Settings::Native(native) => *native = std::mem::take(native).$name($name),
                Settings::Std(std) => _ = std.$name($name),
            }
            self
        }
    )*};
}

impl OpenOptions {
    /// Everything off.
    pub fn new() -> Self {
        Self(Settings::Native(unspool::fs::OpenOptions::new()))
    }

    settings! {
        read: bool,
        write: bool,
        append: bool,
        truncate: bool,
        create: bool,
        create_new: bool,
        mode: u32,
        custom_flags: i32,
    }

    /// Opens the file at `path`. Options that came from `std` fail as `Unsupported` in the
    /// simulator.
    pub async fn open(&self, path: impl AsRef<Path>) -> io::Result<File> {
        match &self.0 {
            Settings::Native(native) => {
                Home::ANY.run(native.open(path)).await.map(File).map_err(os_error)
            }
            Settings::Std(std) => Box::pin(open_with_std(std, path.as_ref())).await,
        }
    }
}

async fn open_with_std(options: &std::fs::OpenOptions, path: &Path) -> io::Result<File> {
    // Only the operating system's files have its metadata.
    if Home::ANY.run(unspool::fs::metadata("/")).await?.as_std().is_none() {
        let message = "`std::fs::OpenOptions` cannot open a virtual file: use tokio's own";
        return Err(io::Error::new(ErrorKind::Unsupported, message));
    }
    let (options, path) = (options.clone(), path.to_owned());
    crate::task::spawn_blocking(move || options.open(path)).await?.map(File::from_std)
}

impl Default for OpenOptions {
    fn default() -> Self {
        Self::new()
    }
}

impl From<std::fs::OpenOptions> for OpenOptions {
    fn from(options: std::fs::OpenOptions) -> Self {
        Self(Settings::Std(options))
    }
}

/// How to make a directory: an [`unspool::fs::DirBuilder`].
#[derive(Debug, Default)]
pub struct DirBuilder(unspool::fs::DirBuilder);

impl DirBuilder {
    /// Makes one directory, with the usual permissions.
    pub fn new() -> Self {
        Self::default()
    }

    /// Also makes the missing directories above it, and accepts one that is there.
    pub fn recursive(&mut self, recursive: bool) -> &mut Self {
        self.0.recursive(recursive);
        self
    }

    /// The permissions of each new directory, before the umask.
    pub fn mode(&mut self, mode: u32) -> &mut Self {
        self.0.mode(mode);
        self
    }

    /// Makes the directory at `path`.
    pub async fn create(&self, path: impl AsRef<Path>) -> io::Result<()> {
        Home::ANY.run(self.0.create(path)).await.map_err(os_error)
    }
}
