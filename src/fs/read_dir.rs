use super::kept::Kept;
use super::{DirEntry, Metadata, on_path, operations};
use crate::machine::{Coop, Step};
use crate::world::Entries;
use futures_core::Stream;
use std::collections::VecDeque;
use std::path::Path;
use std::pin::Pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll, ready};
use std::{fmt, io};

/// How many entries are read for each trip away from the worker.
const BATCH: usize = 256;

/// Lists a directory, in no particular order and without `.` and `..`.
pub async fn read_dir(path: impl AsRef<Path>) -> io::Result<ReadDir> {
    on_path("list", path.as_ref(), |files, path| files.read_dir(path).map(ReadDir::start)).await
}

/// The entries of a directory, from [`read_dir`]. It holds a few hundred at most.
pub struct ReadDir {
    listing: Arc<Mutex<Listing>>,
    /// The operation of a poll-based call.
    reading: Kept<io::Result<()>>,
    coop: Coop,
}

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
        let listing = Arc::new(Mutex::new(listing));
        Self { listing, reading: Kept::default(), coop: Coop::default() }
    }

    /// The next entry, or `None` after the last. Dropping the future loses no entry.
    pub async fn next_entry(&mut self) -> io::Result<Option<DirEntry>> {
        self.reading.clear();
        loop {
            if let Some(entry) = self.take() {
                return entry;
            }
            self.read_more().await?;
        }
    }

    /// [`next_entry`](Self::next_entry), for a hand-written future.
    pub fn poll_next_entry(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<Option<DirEntry>>> {
        ready!(self.coop.poll_proceed(cx.waker()));
        loop {
            ready!(self.reading.poll(cx)).transpose()?;
            if let Some(entry) = self.take() {
                return Poll::Ready(Step::spend(entry));
            }
            self.reading.set(self.read_more());
        }
    }

    /// `None` if more must be read first.
    fn take(&self) -> Option<io::Result<Option<DirEntry>>> {
        if self.listing.is_poisoned() {
            let message = "the file system panicked while it listed a directory";
            return Some(Err(io::Error::other(message)));
        }
        // An abandoned operation may hold the lock while it blocks.
        let mut listing = self.listing.try_lock().ok()?;
        let is_known = listing.unread.is_none() || !listing.read.is_empty();
        is_known.then(|| listing.read.pop_front().transpose())
    }

    fn read_more(&self) -> impl Future<Output = io::Result<()>> + use<> {
        let listing = Arc::clone(&self.listing);
        operations::call("listing a directory", move || {
            listing.lock().unwrap_or_else(PoisonError::into_inner).read_more();
            Ok(())
        })
    }
}

impl Stream for ReadDir {
    type Item = io::Result<DirEntry>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.get_mut().poll_next_entry(cx).map(Result::transpose)
    }
}

impl DirEntry {
    /// Describes what is at the entry's path now. A symbolic link is not followed.
    ///
    /// # Errors
    /// `InvalidInput` for an entry from [`File::read_dir`](super::File::read_dir), which has only a
    /// name.
    pub async fn metadata(&self) -> io::Result<Metadata> {
        if self.path() == self.file_name() {
            let message = format!("cannot examine {:?}: its directory has no path", self.path());
            return Err(io::Error::new(io::ErrorKind::InvalidInput, message));
        }
        super::symlink_metadata(self.path()).await
    }
}

impl fmt::Debug for ReadDir {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReadDir").finish_non_exhaustive()
    }
}
