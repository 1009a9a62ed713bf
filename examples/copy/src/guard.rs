//! Refuses, before any write, the arguments that would destroy data or never end.

use crate::metadata::{Identity, Metadata};
use crate::options::Options;
use crate::text::printable;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

/// The two folders, as absolute paths without links.
pub struct Roots {
    pub source: PathBuf,
    pub destination: PathBuf,
}

pub fn check(options: &Options) -> io::Result<Roots> {
    let source = options.source.canonicalize().map_err(about(&options.source))?;
    let destination = resolve(&options.destination).map_err(about(&options.destination))?;
    let refuse = |reason: &str| Err(io::Error::other(reason));
    if !source.is_dir() {
        return refuse("the source is not a folder; name a file after the destination");
    }
    if destination.exists() && !destination.is_dir() {
        return refuse("the destination is not a folder");
    }
    if identity(&source) == identity(&destination) {
        return refuse("the source and the destination are the same folder");
    }
    if options.reaches(2) && is_within(&destination, &source) {
        return refuse("the destination is inside the source, so the copy would never end");
    }
    if (options.reaches(2) || options.purge) && is_within(&source, &destination) {
        return refuse("the source is inside the destination, so the copy could destroy it");
    }
    if options.move_files && options.deletes_extras() {
        return refuse("a move cannot purge: run again, it would delete all that it had moved");
    }
    if let Some(log) = &options.log {
        let resolved = resolve(log).map_err(about(log));
        // A pipe, such as /dev/stdout may be, has no path.
        let is_pipe = log.metadata().is_ok_and(|metadata| !metadata.is_file());
        if !is_pipe {
            let log = resolved?;
            if is_within(&log, &source) || is_within(&log, &destination) {
                return refuse("the log is inside the source or the destination");
            }
        }
    }
    Ok(Roots { source, destination })
}

/// Like `canonicalize`, for a path whose last parts need not exist.
pub fn resolve(path: &Path) -> io::Result<PathBuf> {
    let path = std::path::absolute(path)?;
    match (path.canonicalize(), path.parent(), path.file_name()) {
        (Err(error), Some(parent), Some(name))
            if error.kind() == ErrorKind::NotFound && !path.is_symlink() =>
        {
            Ok(resolve(parent)?.join(name))
        }
        (outcome, ..) => outcome,
    }
}

/// For resolved paths. Identities see through bind mounts and letter case, which names do not.
pub fn is_within(path: &Path, folder: &Path) -> bool {
    path.starts_with(folder)
        || identity(folder).is_some_and(|it| path.ancestors().any(|up| identity(up) == Some(it)))
}

fn identity(path: &Path) -> Option<Identity> {
    rustix::fs::stat(path).ok().map(|stat| Metadata::from(stat).identity)
}

pub fn about(path: &Path) -> impl FnOnce(io::Error) -> io::Error {
    move |error| io::Error::new(error.kind(), format!("{}: {error}", printable(path)))
}
