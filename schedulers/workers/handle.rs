//! The way into a loop of one's own from other OS threads.

use super::Inbox;
use std::fmt;
use std::sync::{Arc, Weak};
use std::task::{Wake, Waker};
use unspool::Thread;

/// Wakes the loop that owns some [`Workers`](super::Workers), or gives it threads, from any OS thread.
#[derive(Clone)]
pub struct WorkersHandle(Weak<Inbox<Thread>>);

impl WorkersHandle {
    pub(in super::super) fn new(inbox: &Arc<Inbox<Thread>>) -> Self {
        Self(Arc::downgrade(inbox))
    }

    /// Has the loop's [`poll`](super::Workers::poll) return `thread`.
    ///
    /// # Errors
    /// With the thread, if the workers have been dropped.
    pub fn send(&self, thread: Thread) -> Result<(), Thread> {
        match self.0.upgrade() {
            Some(inbox) => inbox.deliver([thread]).map_err(|[thread]| thread),
            None => Err(thread),
        }
    }

    /// Ends the loop's present [`poll`](super::Workers::poll), or keeps its next from sleeping.
    pub fn wake(&self) {
        self.0.upgrade().inspect(|inbox| inbox.nudge());
    }

    /// A waker that does [`wake`](Self::wake).
    pub fn waker(&self) -> Waker {
        struct Nudge(WorkersHandle);

        impl Wake for Nudge {
            fn wake(self: Arc<Self>) {
                self.0.wake();
            }
        }

        Arc::new(Nudge(self.clone())).into()
    }
}

impl fmt::Debug for WorkersHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WorkersHandle").finish_non_exhaustive()
    }
}
