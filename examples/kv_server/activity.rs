//! What a stopping server needs to know of its clients.
//!
//! An idle client has nothing to finish, so it is never told of the stop, and a request pays for no
//! second wait. The server exits once no client has been busy for a while.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

#[derive(Default)]
pub struct Activity {
    /// How many times a client has become busy, and how many times one has ceased to be.
    begun: AtomicUsize,
    ended: AtomicUsize,
    is_closing: AtomicBool,
}

/// Counts a client as busy until it is dropped.
pub struct Busy<'a>(&'a Activity);

/// A moment, for [`Activity::is_quiet_since`].
#[derive(Clone, Copy)]
pub struct Mark(usize);

impl Activity {
    pub fn begin(&self) -> Busy<'_> {
        self.begun.fetch_add(1, Relaxed);
        Busy(self)
    }

    pub fn mark(&self) -> Mark {
        Mark(self.ended.load(Relaxed))
    }

    /// Whether all that has ever begun had ended by then.
    pub fn is_quiet_since(&self, mark: Mark) -> bool {
        self.begun.load(Relaxed) == mark.0
    }

    /// Has each client closed after its next replies.
    pub fn start_closing(&self) {
        self.is_closing.store(true, Relaxed);
    }

    pub fn is_closing(&self) -> bool {
        self.is_closing.load(Relaxed)
    }
}

impl Drop for Busy<'_> {
    fn drop(&mut self) {
        self.0.ended.fetch_add(1, Relaxed);
    }
}
