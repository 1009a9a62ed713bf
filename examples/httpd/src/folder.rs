//! Loading what a target names, from inside one folder.

use crate::listing::Listing;
use crate::media_type;
use crate::resource::{Content, Miss, Resource};
use crate::status::Status;
use crate::target::Target;
use rustix::fs::{OFlags, fcntl_setfl};
use rustix::io::Errno;
use std::ffi::OsStr;
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use unspool::fs::{self, File, FileKind, Metadata, OpenOptions};
use unspool::sync::Semaphore;
use unspool::time::{system_time, timeout};

pub(crate) const INDEX: &str = "index.html";

/// The largest file that is read into memory. Larger ones are sent without a copy.
const MAX_SMALL_FILE: u64 = 64 * 1024;
/// Without a limit, a burst on every connection opens a file for each before any is sent and
/// closed, which takes twice the descriptors.
const MAX_LOADS: usize = 128;
/// Checks of what is cached have turns of their own, so that cold reads cannot hold them up.
const MAX_CHECKS: usize = 64;
/// A request that waits longer for its turn is shed.
const MAX_WAIT: Duration = Duration::from_secs(10);
/// The coarsest times that file systems keep. Within that, a second write can leave no trace.
const TIME_STEP: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub(crate) struct Folder {
    /// Resolved anew for each load, so it can be a link that is switched to a new release.
    pub(crate) root: PathBuf,
    pub(crate) has_listings: bool,
    pub(crate) has_dot_files: bool,
    pub(crate) loads: Semaphore,
    pub(crate) checks: Semaphore,
}

impl Folder {
    pub(crate) async fn open(path: &Path) -> io::Result<Self> {
        if !fs::metadata(path).await?.is_dir() {
            let message = format!("cannot serve {path:?}: it is not a folder");
            return Err(io::Error::new(ErrorKind::NotADirectory, message));
        }
        let (loads, checks) = (Semaphore::new(MAX_LOADS), Semaphore::new(MAX_CHECKS));
        Ok(Self { root: path.into(), has_listings: false, has_dot_files: false, loads, checks })
    }

    /// Takes the content from `previous` if the file has not changed since.
    pub(crate) async fn load(
        &self,
        target: &Target,
        previous: Option<Arc<Resource>>,
    ) -> Result<Resource, Miss> {
        let path = target.path();
        if path.iter().enumerate().any(|(depth, name)| self.hides(name, depth == 0)) {
            return Err(Miss::Refused(Status::NotFound));
        }
        let turns = if previous.is_some() { &self.checks } else { &self.loads };
        let _turn = timeout(MAX_WAIT, turns.acquire()).await.map_err(|_| {
            let error = io::Error::other("refusing requests: the disk does not keep up");
            Miss::Fault(Status::ServiceUnavailable, error)
        })?;
        if !target.ends_in_slash() {
            return self.load_file(path, previous.as_deref()).await;
        }
        match self.load_file(&path.join(INDEX), previous.as_deref()).await {
            Err(Miss::Folder | Miss::Refused(Status::NotFound)) => self.list(path).await,
            index => index,
        }
    }

    /// Dot files tend to hold secrets, such as `.git` and `.env`. RFC 8615 makes one folder public.
    fn hides(&self, name: &OsStr, is_at_top: bool) -> bool {
        let is_public = self.has_dot_files || is_at_top && name == ".well-known";
        name.as_bytes().starts_with(b".") && !is_public
    }

    async fn load_file(&self, path: &Path, previous: Option<&Resource>) -> Result<Resource, Miss> {
        let (asked, media_type) = (system_time(), media_type::of(path));
        let (file, metadata) = self.open_inside(path).await?;
        match metadata.kind() {
            FileKind::File => {}
            FileKind::Directory => return Err(Miss::Folder),
            _ => return Err(Miss::Refused(Status::Forbidden)),
        }
        if let Some(previous) = previous.filter(|it| it.proof.as_ref() == Some(&metadata))
            && let Content::Memory(content) = previous.content()
        {
            return Ok(Resource::small(media_type, &metadata, content).with_proof(Some(metadata)));
        }
        // io_uring can take `O_NONBLOCK` to mean that a cold read should fail.
        if let Some(descriptor) = file.descriptor() {
            fcntl_setfl(descriptor, OFlags::empty()).map_err(io::Error::from)?;
        }
        if metadata.len() > MAX_SMALL_FILE {
            return Ok(Resource::large(media_type, &metadata, file));
        }
        let content = read_up_to(&file, metadata.len() as usize).await?;
        let is_settled = asked.duration_since(metadata.changed()).is_ok_and(|age| age > TIME_STEP);
        Ok(Resource::small(media_type, &metadata, &content)
            .with_proof(is_settled.then_some(metadata)))
    }

    async fn list(&self, path: &Path) -> Result<Resource, Miss> {
        let folder = match self.open_inside(path).await {
            Ok((folder, metadata)) if metadata.is_dir() => Some(folder),
            Ok(_) => return Err(Miss::Refused(Status::NotFound)),
            // A file system of another world may not open folders.
            Err(Miss::Folder) => None,
            Err(miss) => return Err(miss),
        };
        if !self.has_listings {
            return Err(Miss::Refused(Status::Forbidden));
        }
        let of_open_folder = match folder {
            Some(folder) => folder.read_dir().await,
            None => Err(ErrorKind::Unsupported.into()),
        };
        let mut entries = match of_open_folder {
            Err(error) if error.kind() == ErrorKind::Unsupported => {
                fs::read_dir(self.root.join(path)).await?
            }
            entries => entries?,
        };
        let (mut listing, is_at_top) = (Listing::default(), path.as_os_str().is_empty());
        while !listing.is_cut_short()
            && let Some(entry) = entries.next_entry().await?
        {
            if !self.hides(entry.file_name(), is_at_top) {
                listing.add(entry.file_name(), entry.kind());
            }
        }
        Ok(Resource::generated(media_type::HTML, &listing.into_page(path)))
    }

    /// Follows symbolic links. What lies outside the root is not found, whether it exists or not.
    async fn open_inside(&self, path: &Path) -> Result<(File, Metadata), Miss> {
        let path = self.root.join(path);
        match open_beneath(&self.root, &path).await {
            // A link that is absolute, or goes out and comes back, may still end inside.
            Err(error) if error.kind() == ErrorKind::CrossesDevices => {
                let path = fs::canonicalize(path).await.map_err(|_| error)?;
                Ok(open_beneath(&fs::canonicalize(&self.root).await?, &path).await?)
            }
            opened => Ok(opened?),
        }
    }
}

async fn open_beneath(root: &Path, path: &Path) -> io::Result<(File, Metadata)> {
    // Or opening a FIFO would wait for a writer.
    let flags = (OFlags::NONBLOCK | OFlags::NOCTTY).bits().cast_signed();
    OpenOptions::new().read(true).custom_flags(flags).beneath(root).open_with_metadata(path).await
}

/// Less, if the file has shrunk.
async fn read_up_to(file: &File, length: usize) -> io::Result<Vec<u8>> {
    let (mut content, mut filled) = (vec![0; length], 0);
    while filled < content.len() {
        match file.read_at(&mut content[filled..], filled as u64).await? {
            0 => content.truncate(filled),
            count => filled += count,
        }
    }
    Ok(content)
}

impl From<io::Error> for Miss {
    fn from(error: io::Error) -> Self {
        use ErrorKind::*;
        // Several errors have no kind of their own, and `unspool` wraps the system's to add a path.
        let cause = std::error::Error::source(&error).and_then(|it| it.downcast_ref());
        match (error.kind(), Errno::from_io_error(cause.unwrap_or(&error))) {
            (IsADirectory, _) => Self::Folder,
            (NotFound | NotADirectory | InvalidFilename | CrossesDevices, _)
            | (_, Some(Errno::LOOP)) => Self::Refused(Status::NotFound),
            // The last two are a socket, and a device with no driver.
            (PermissionDenied, _) | (_, Some(Errno::NXIO | Errno::NODEV)) => {
                Self::Refused(Status::Forbidden)
            }
            (OutOfMemory | WouldBlock, _) | (_, Some(Errno::MFILE | Errno::NFILE)) => {
                Self::Fault(Status::ServiceUnavailable, error)
            }
            _ => Self::Fault(Status::InternalServerError, error),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Not tested with real files, because tests may run as root, who can read any.
    #[test]
    fn an_unreadable_file_is_forbidden_and_a_failing_disk_is_our_fault() {
        let miss = |errno: Errno| Miss::from(io::Error::from(errno));
        assert!(matches!(miss(Errno::ACCESS), Miss::Refused(Status::Forbidden)));
        assert!(matches!(miss(Errno::IO), Miss::Fault(Status::InternalServerError, _)));
    }
}
