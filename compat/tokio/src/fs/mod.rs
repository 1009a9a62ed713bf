//! Files and directories, which are [`unspool::fs`]'s.
//!
//! In the simulator they are on its disks. `std`'s `Metadata` can only describe a real file, so
//! there the calls that return one fail as `Unsupported`: use `unspool::fs::metadata`.

mod file;
mod options;
mod read_dir;

pub use file::File;
pub use options::{DirBuilder, OpenOptions};
pub use read_dir::{DirEntry, ReadDir, read_dir};
pub use unspool::fs::FileTimes;

use crate::net::os_error;
use crate::runtime::Home;
use std::fs::{Metadata, Permissions};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

macro_rules! functions {
    ($($name:ident($($argument:ident: $type:ty),*) -> $output:ty;)*) => {$(
        #[doc = concat!("Does [`unspool::fs::", stringify!($name), "()`].")]
        pub async fn $name($($argument: $type),*) -> io::Result<$output> {
            Home::ANY.run(unspool::fs::$name($($argument),*)).await.map_err(os_error)
        }
    )*};
}

functions! {
    canonicalize(path: impl AsRef<Path>) -> PathBuf;
    copy(from: impl AsRef<Path>, to: impl AsRef<Path>) -> u64;
    create_dir(path: impl AsRef<Path>) -> ();
    create_dir_all(path: impl AsRef<Path>) -> ();
    hard_link(original: impl AsRef<Path>, link: impl AsRef<Path>) -> ();
    read(path: impl AsRef<Path>) -> Vec<u8>;
    read_link(path: impl AsRef<Path>) -> PathBuf;
    read_to_string(path: impl AsRef<Path>) -> String;
    remove_dir(path: impl AsRef<Path>) -> ();
    remove_dir_all(path: impl AsRef<Path>) -> ();
    remove_file(path: impl AsRef<Path>) -> ();
    rename(from: impl AsRef<Path>, to: impl AsRef<Path>) -> ();
    set_permissions(path: impl AsRef<Path>, permissions: Permissions) -> ();
    symlink(original: impl AsRef<Path>, link: impl AsRef<Path>) -> ();
    try_exists(path: impl AsRef<Path>) -> bool;
    write(path: impl AsRef<Path>, contents: impl AsRef<[u8]>) -> ();
}

/// Describes what `path` leads to.
pub async fn metadata(path: impl AsRef<Path>) -> io::Result<Metadata> {
    std_metadata(Home::ANY.run(unspool::fs::metadata(path)).await)
}

/// Like [`metadata`], but a symbolic link is not followed.
pub async fn symlink_metadata(path: impl AsRef<Path>) -> io::Result<Metadata> {
    std_metadata(Home::ANY.run(unspool::fs::symlink_metadata(path)).await)
}

fn std_metadata(native: io::Result<unspool::fs::Metadata>) -> io::Result<Metadata> {
    native.map_err(os_error)?.as_std().cloned().ok_or_else(|| {
        let message = "a virtual file has no `std::fs::Metadata`: use `unspool::fs::metadata`";
        io::Error::new(ErrorKind::Unsupported, message)
    })
}
