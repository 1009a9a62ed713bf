//! Finding the file for a target, inside one folder.

use crate::media_type;
use crate::response::{Body, Response};
use crate::status::Status;
use crate::target::Target;
use rustix::io::Errno;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use unspool::fs::{self, File, FileKind};
use unspool::sync::Semaphore;

pub(crate) const INDEX: &str = "index.html";

/// Without a limit, a burst on every connection opens a file for each before any is sent and
/// closed, which takes twice the descriptors.
const MAX_LOOK_UPS: usize = 256;

#[derive(Debug)]
pub(crate) struct Folder {
    /// Canonical, so that it is a prefix of the canonical path of everything inside.
    root: PathBuf,
    look_ups: Semaphore,
}

impl Folder {
    pub(crate) async fn open(path: &Path) -> io::Result<Self> {
        let root = fs::canonicalize(path).await?;
        if !fs::metadata(&root).await?.is_dir() {
            let message = format!("cannot serve {path:?}: it is not a folder");
            return Err(io::Error::new(ErrorKind::NotADirectory, message));
        }
        Ok(Self { root, look_ups: Semaphore::new(MAX_LOOK_UPS) })
    }

    /// Fails only when the fault is the server's.
    pub(crate) async fn respond(&self, target: &Target) -> io::Result<Response> {
        let _turn = self.look_ups.acquire().await;
        self.find(target).await.or_else(|error| refusal(&error).map(Response::error).ok_or(error))
    }

    async fn find(&self, target: &Target) -> io::Result<Response> {
        let (path, kind) = self.resolve(&self.root.join(target.path())).await?;
        match (kind, target.ends_in_slash()) {
            (FileKind::Directory, true) => self.index_of(&path).await,
            (FileKind::Directory, false) => Ok(Response::redirect(target.location_with_slash())),
            (_, true) => Ok(Response::error(Status::NotFound)),
            (FileKind::File, false) => file_response(&path, media_type::of(target.path())).await,
            // Not even opened: opening a FIFO waits for a writer.
            (_, false) => Ok(Response::error(Status::Forbidden)),
        }
    }

    async fn index_of(&self, folder: &Path) -> io::Result<Response> {
        match self.resolve(&folder.join(INDEX)).await {
            Ok((path, FileKind::File)) => file_response(&path, media_type::HTML).await,
            Err(error) if refusal(&error).is_none() => Err(error),
            _ => Ok(Response::error(Status::Forbidden)),
        }
    }

    /// Follows symbolic links. What lies outside the root is not found, whether it exists or not.
    async fn resolve(&self, path: &Path) -> io::Result<(PathBuf, FileKind)> {
        let path = fs::canonicalize(path).await?;
        if !path.starts_with(&self.root) {
            return Err(ErrorKind::NotFound.into());
        }
        let kind = fs::metadata(&path).await?.kind();
        Ok((path, kind))
    }
}

async fn file_response(path: &Path, media_type: &'static str) -> io::Result<Response> {
    let file = File::open(path).await?;
    // The path may have been replaced since it was examined, so the length is the open file's.
    let metadata = file.metadata().await?;
    if !metadata.is_file() {
        return Ok(Response::error(Status::Forbidden));
    }
    Ok(Response::ok(media_type, Body::File { file, length: metadata.len() }))
}

/// The status for an error that the target caused.
fn refusal(error: &io::Error) -> Option<Status> {
    match error.kind() {
        ErrorKind::PermissionDenied => Some(Status::Forbidden),
        ErrorKind::NotFound | ErrorKind::NotADirectory | ErrorKind::InvalidFilename => {
            Some(Status::NotFound)
        }
        // The kind for a loop of links has no stable name.
        kind if kind == Errno::LOOP.kind() => Some(Status::NotFound),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Not tested with a real file, because tests may run as root, who can read any.
    #[test]
    fn an_unreadable_file_is_forbidden() {
        assert_eq!(refusal(&Errno::ACCESS.into()), Some(Status::Forbidden));
    }
}
