//! What a scheduler can learn about a thread beyond its nodes.

use super::{Event, Tag, Thread, ThreadId};
use crate::machine::raw::running;
use crate::primitives::os_thread_local;
use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

/// Why a thread is ready: see [`Thread::why_ready`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reason {
    /// It has had no step since this was first asked.
    New,
    /// It has not been parked since its last step: it yielded, forked, spent its budget, or was
    /// woken before it could park.
    Continues,
    /// This thread woke it, as by sending it a message, unlocking, cancelling it or ending.
    Thread(ThreadId),
    /// A socket or a pipe became ready.
    Source,
    /// A deadline passed.
    Timer,
    /// A blocking job or an operation finished.
    Job,
    /// Any other code woke it, such as a plain OS thread.
    Outside,
}

/// How a thread ended: see [`Tag::on_end`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Exit {
    /// It returned, or called [`exit`](crate::exit).
    Finished,
    /// It panicked, or threw an exception that it did not catch.
    Failed,
    /// It was cancelled.
    Cancelled,
    /// Its scheduler dropped it.
    Dropped,
}

os_thread_local! {
    static CAUSE: Cell<Reason> = Cell::new(Reason::Outside);
}

impl Reason {
    /// Makes this the reason of each thread that `wake` wakes. It is for a loop that has sources or
    /// timers of its own.
    #[inline]
    pub fn during<R>(self, wake: impl FnOnce() -> R) -> R {
        struct Restore(Reason);

        impl Drop for Restore {
            #[inline]
            fn drop(&mut self) {
                CAUSE.with(|cause| cause.set(self.0));
            }
        }

        let _restore = Restore(CAUSE.with(|cause| cause.replace(self)));
        wake()
    }
}

struct Serial(u64);

impl Tag for Serial {}

impl Default for Serial {
    fn default() -> Self {
        static LAST: AtomicU64 = AtomicU64::new(0);
        Self(LAST.fetch_add(1, Relaxed) + 1)
    }
}

pub(crate) fn serial_of_running_thread() -> Option<u64> {
    running::with_tags_mut(|tags| tags.get_or_default::<Serial>().0)
}

pub(crate) struct LastReason(Mutex<Reason>);

impl LastReason {
    fn replace(&self, reason: Option<Reason>) -> Reason {
        let mut last = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        *last = reason.unwrap_or(*last);
        *last
    }

    /// For the start of each step of a thread that has one.
    pub(crate) fn reset() {
        running::with_tags(|tags| tags.get::<Self>().map(|it| it.replace(Some(Reason::Continues))));
    }
}

impl Tag for LastReason {
    fn observe(&self, event: Event) {
        if event == Event::Woken {
            let waker = ThreadId::running().map(Reason::Thread);
            self.replace(waker.or_else(|| Some(CAUSE.with(Cell::get))));
        }
    }
}

impl Thread {
    /// A number that no other thread of this process ever has, unlike its [`id`](Self::id). It is
    /// given at the first call, and kept as a [`Tag`]. `None` if the thread has ended, and only nodes
    /// of its last step are left.
    pub fn serial(&mut self) -> Option<u64> {
        Some(self.owner_mut()?.tags_mut().get_or_default::<Serial>().0)
    }

    /// Why the thread is ready. A policy asks in `push`, and a layer in `before_step`.
    ///
    /// The first call starts the record, which is a [`Tag`], so threads that nobody asks about pay
    /// nothing.
    pub fn why_ready(&mut self) -> Reason {
        if self.has_nodes_left() {
            return Reason::Continues;
        }
        self.tag::<LastReason>().map(|last| last.replace(None)).unwrap_or_else(|| {
            self.set_tag(LastReason(Mutex::new(Reason::New)));
            self.owner().inspect(|owner| owner.track());
            Reason::New
        })
    }
}
