//! A task's identity, and the wrapper that makes it known within the task.

use std::cell::Cell;
use std::fmt;
use std::num::NonZeroU64;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::{Context, Poll};

/// Tells a task from all others.
#[derive(Clone, Copy, Debug, Hash, PartialEq, Eq, PartialOrd, Ord)]
pub struct Id(NonZeroU64);

thread_local!(static CURRENT: Cell<Option<Id>> = const { Cell::new(None) });

/// The running task's identity.
///
/// # Panics
/// Outside a task, which includes the future of a `block_on` and a plain unspool thread.
#[track_caller]
pub fn id() -> Id {
    try_id().expect("`task::id` was called outside a task")
}

/// The running task's identity, if there is one.
pub fn try_id() -> Option<Id> {
    CURRENT.get()
}

impl Id {
    #[inline]
    pub(super) fn next() -> Self {
        /// Each OS thread takes this many at once, so that a spawn writes to no shared counter.
        const BATCH: u64 = 1024;
        static TAKEN: AtomicU64 = AtomicU64::new(0);
        thread_local!(static NEXT: Cell<u64> = const { Cell::new(0) });

        let mut number = NEXT.get();
        if number.is_multiple_of(BATCH) {
            number = TAKEN.fetch_add(BATCH, Relaxed);
        }
        NEXT.set(number + 1);
        Self(NonZeroU64::MIN.saturating_add(number))
    }

    /// Runs `body` as this task.
    #[inline]
    pub(super) fn enter<R>(self, body: impl FnOnce() -> R) -> R {
        struct Restore(Option<Id>);

        impl Drop for Restore {
            #[inline]
            fn drop(&mut self) {
                CURRENT.set(self.0);
            }
        }

        let _restore = Restore(CURRENT.replace(Some(self)));
        body()
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

pin_project_lite::pin_project! {
    /// A future that is polled and dropped as a task.
    pub(super) struct Task<F> {
        // `None` only after a panic, and while it is dropped.
        #[pin]
        future: Option<F>,
        id: Id,
        // Counts it among its runtime's tasks.
        alive: Option<Arc<()>>,
    }

    impl<F> PinnedDrop for Task<F> {
        fn drop(this: Pin<&mut Self>) {
            let mut this = this.project();
            this.id.enter(|| this.future.set(None));
        }
    }
}

impl<F> Task<F> {
    #[inline]
    pub(super) fn new(future: F, id: Id, alive: Option<Arc<()>>) -> Self {
        Self { future: Some(future), id, alive }
    }
}

impl<F: Future> Future for Task<F> {
    type Output = F::Output;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        /// Drops a future that panics while `thread::panicking` is still true, as tokio does.
        struct DropOnPanic<'a, F>(Pin<&'a mut Option<F>>);

        impl<F> Drop for DropOnPanic<'_, F> {
            fn drop(&mut self) {
                self.0.set(None);
            }
        }

        let this = self.project();
        this.id.enter(|| {
            let mut guard = DropOnPanic(this.future);
            let poll =
                guard.0.as_mut().as_pin_mut().map_or(Poll::Pending, |future| future.poll(cx));
            std::mem::forget(guard);
            poll
        })
    }
}
