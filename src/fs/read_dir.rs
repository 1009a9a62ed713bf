use super::{DirEntry, on_path, operations};
use crate::world::Entries;
use std::collections::VecDeque;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::{fmt, io};

/// How many entries are read for each trip away from the worker.
const BATCH: usize = 256;

/// Lists a directory, in no particular order and without `.` and `..`.
pub async fn read_dir(path: impl AsRef<Path>) -> io::Result<ReadDir> {
    on_path("list", path.as_ref(), |files, path| files.read_dir(path).map(ReadDir::start)).await
}

/// The entries of a directory, from [`read_dir`]. It holds a few hundred at most.
pub struct ReadDir(Arc<Mutex<Listing>>);

/// Shared with the operation that reads more, so that what an abandoned one read is kept.
struct Listing {
    unread: Option<Entries>,
    read: VecDeque<io::Result<DirEntry>>,
}

impl Listing {
    fn read_more(&mut self) {
        let wanted = BATCH - self.read.len();
        self.read.extend(self.unread.iter_mut().flatten().take(wanted));
        if self.read.len() < BATCH {
            self.unread = None;
        }
    }
}

impl ReadDir {
    /// Reads the first batch, so it may block.
    pub(super) fn start(entries: Entries) -> Self {
        let mut listing = Listing { unread: Some(entries), read: VecDeque::new() };
        listing.read_more();
        Self(Arc::new(Mutex::new(listing)))
    }

    /// The next entry, or `None` after the last. Dropping the future loses no entry.
    pub async fn next_entry(&mut self) -> io::Result<Option<DirEntry>> {
        loop {
            // An abandoned operation may hold the lock while it blocks.
            if let Ok(mut listing) = self.0.try_lock()
                && (listing.unread.is_none() || !listing.read.is_empty())
            {
                return listing.read.pop_front().transpose();
            }
            if self.0.is_poisoned() {
                return Err(io::Error::other(
                    "the file system panicked while it listed a directory",
                ));
            }
            let listing = Arc::clone(&self.0);
            let read_more = move || {
                listing.lock().unwrap_or_else(PoisonError::into_inner).read_more();
                Ok(())
            };
            operations::call("listing a directory", read_more).await?;
        }
    }
}

impl fmt::Debug for ReadDir {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReadDir").finish_non_exhaustive()
    }
}
