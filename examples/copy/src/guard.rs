//! Refuses, before any write, the arguments that would destroy data or never end.

use crate::case;
use crate::decide::options::Options;
use crate::stat::identity;
use crate::text::printable;
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// The two folders, as absolute paths without links.
pub struct Roots {
    pub source: PathBuf,
    pub destination: PathBuf,
}

/// `job` is the file that `/SAVE` names.
pub fn check(options: &Options, job: Option<&Path>) -> io::Result<Roots> {
    let source = options.source.canonicalize().map_err(about(&options.source))?;
    let source = case::listed_path(&source);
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
    if options.file_properties.owner && !can_give_owner(&source, &destination) {
        return refuse("only root can copy another user's ownership; use /SEC or /COPY:DAT");
    }
    if let Some(log) = &options.log {
        if identity(log).is_some() && options.jobs.iter().any(|job| identity(job) == identity(log))
        {
            return refuse("the log is a job file");
        }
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
    if let Some(job) = job {
        let job = resolve(job).map_err(about(job))?;
        if is_within(&job, &source) || is_within(&job, &destination) {
            return refuse("the job file to save is inside the source or the destination");
        }
    }
    Ok(Roots { source, destination })
}

/// False if it is sure to fail for the top folder.
fn can_give_owner(source: &Path, destination: &Path) -> bool {
    const CAP_CHOWN: u64 = 1;
    let capabilities = || {
        let status = std::fs::read_to_string("/proc/self/status").ok()?;
        u64::from_str_radix(status.split_once("CapEff:")?.1.split_whitespace().next()?, 16).ok()
    };
    let owner = |path: &Path| path.metadata().ok().map(|found| found.uid());
    owner(source) == owner(destination)
        || owner(source) == Some(rustix::process::geteuid().as_raw())
        || capabilities().is_none_or(|bits| bits & CAP_CHOWN != 0)
}

/// Like `canonicalize`, for a path whose last parts need not exist. Each part is spelt as its
/// folder lists it.
pub fn resolve(path: &Path) -> io::Result<PathBuf> {
    let path = std::path::absolute(path)?;
    match (path.canonicalize(), path.parent(), path.file_name()) {
        (Err(error), Some(parent), Some(name))
            if error.kind() == ErrorKind::NotFound && !path.is_symlink() =>
        {
            Ok(resolve(parent)?.join(name))
        }
        (outcome, ..) => outcome.map(|path| case::listed_path(&path)),
    }
}

/// For resolved paths. Identities see through bind mounts and letter case, which names do not.
pub fn is_within(path: &Path, folder: &Path) -> bool {
    path.starts_with(folder)
        || identity(folder).is_some_and(|it| path.ancestors().any(|up| identity(up) == Some(it)))
}

pub fn about(path: &Path) -> impl FnOnce(io::Error) -> io::Error {
    move |error| io::Error::new(error.kind(), format!("{}: {error}", printable(path)))
}
