use super::on_path;
use crate::world::FileSystem;
use std::io::{self, ErrorKind};
use std::path::Path;

/// How to make a directory, as in [`std::fs::DirBuilder`].
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("keys/old");
/// unspool::run(async move {
///     unspool::fs::DirBuilder::new().recursive(true).mode(0o700).create(path).await
/// })?;
/// # std::io::Result::Ok(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct DirBuilder {
    is_recursive: bool,
    mode: Option<u32>,
}

impl DirBuilder {
    /// Makes one directory, with the usual permissions.
    pub fn new() -> Self {
        Self::default()
    }

    /// Also makes the missing directories above it, and accepts one that is there.
    pub fn recursive(&mut self, recursive: bool) -> &mut Self {
        self.is_recursive = recursive;
        self
    }

    /// The permissions of each new directory, before the umask: `0o777` by default.
    pub fn mode(&mut self, mode: u32) -> &mut Self {
        self.mode = Some(mode);
        self
    }

    /// Makes the directory at `path`. If the future is dropped, that may still take place.
    pub async fn create(&self, path: impl AsRef<Path>) -> io::Result<()> {
        let settings = (self.mode, self.is_recursive);
        on_path("create", path.as_ref(), move |files, path| match settings {
            (None, false) => files.create_dir(path),
            (None, true) => files.create_dir_all(path),
            (Some(mode), false) => files.create_dir_with_mode(path, mode),
            (Some(mode), true) => create_all(files, path, mode),
        })
        .await
    }
}

fn create_all(files: &dyn FileSystem, path: &Path, mode: u32) -> io::Result<()> {
    let create = |path| match files.create_dir_with_mode(path, mode) {
        Err(_) if files.metadata(path).is_ok_and(|it| it.is_dir()) => Ok(()),
        result => result,
    };
    let mut missing = Vec::new();
    for ancestor in path.ancestors().take_while(|it| !it.as_os_str().is_empty()) {
        match create(ancestor) {
            Err(error) if error.kind() == ErrorKind::NotFound => missing.push(ancestor),
            Err(error) => return Err(error),
            Ok(()) => break,
        }
    }
    missing.into_iter().rev().try_for_each(create)
}
