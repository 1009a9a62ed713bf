//! Where a worker's threads wait, and where they go when they are woken.

use super::super::sync::lock;
use super::{Inbox, Remote};
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use unspool::trace::{Lot, Thread};

/// A worker loop's own queue, which takes threads that are woken on its OS thread without a lock.
pub(crate) trait LocalQueue {
    /// Takes a thread that parked at this worker, or gives it back.
    fn offer(&self, thread: Thread) -> Option<Thread>;

    /// Whether a thread that is free to move, and parked at the worker with the inbox `home`, should
    /// come here.
    fn attracts(&self, home: &Inbox<Thread>) -> bool;

    /// For a step that is about to block: moves the ready threads to the inbox, and returns the loops
    /// whose job a substitute must now do.
    fn vacate(&self) -> Vec<Remote>;
}

std::thread_local!(static LOCAL: RefCell<Option<Rc<dyn LocalQueue>>> = const { RefCell::new(None) });

/// Runs `body` with no local queue, which has been [vacated](LocalQueue::vacate).
pub(crate) fn leave_local_queue<R>(body: impl FnOnce(Vec<Remote>) -> R) -> R {
    struct Restore(Option<Rc<dyn LocalQueue>>);

    impl Drop for Restore {
        fn drop(&mut self) {
            LOCAL.set(self.0.take());
        }
    }

    let queue = Restore(LOCAL.take());
    Lot::intercept(&Some, || body(queue.0.as_ref().map_or_else(Vec::new, |queue| queue.vacate())))
}

/// Two lots, because the lot is all that a wake-up knows about its thread.
pub(super) struct Parking {
    /// Threads that have waited for a source here. They come back to this worker.
    anchored: Lot,
    /// The others, which may go to the worker that wakes them.
    free: Lot,
}

impl Parking {
    pub(super) fn new(remote: &Remote) -> Arc<Self> {
        let lot = |is_anchored| {
            let home = Arc::clone(&remote.inbox);
            Lot::new(move |thread| resume(thread, &home, is_anchored))
        };
        let parking = Arc::new(Self { anchored: lot(true), free: lot(false) });
        *lock(&remote.parking) = Arc::downgrade(&parking);
        parking
    }

    pub(super) fn with_local_queue<R>(
        &self,
        queue: &Rc<impl LocalQueue + 'static>,
        body: impl FnOnce() -> R,
    ) -> R {
        let (anchored, free, local) = (&self.anchored, &self.free, &**queue);
        let take_own =
            move |thread: Thread| match free.is_home_of(&thread) || anchored.is_home_of(&thread) {
                true => local.offer(thread),
                false => Some(thread),
            };
        super::scoped::with(&LOCAL, queue.clone(), || Lot::intercept(&take_own, body))
    }

    #[inline(always)]
    pub(super) fn park(&self, thread: Thread, waits_for_source: bool) -> Option<Thread> {
        let is_anchored = waits_for_source || self.anchored.is_home_of(&thread);
        if is_anchored { &self.anchored } else { &self.free }.park(thread)
    }

    pub(super) fn evict(&self) -> impl Iterator<Item = Thread> + use<> {
        self.anchored.evict().into_iter().chain(self.free.evict())
    }

    pub(super) fn is_home_of(&self, thread: &Thread) -> bool {
        self.anchored.is_home_of(thread) || self.free.is_home_of(thread)
    }

    pub(super) fn forget(&self, thread: &mut Thread) {
        self.anchored.forget(thread);
        self.free.forget(thread);
    }

    pub(super) fn residents(&self) -> usize {
        self.anchored.residents() + self.free.residents()
    }
}

#[inline]
fn resume(thread: Thread, home: &Inbox<Thread>, is_anchored: bool) {
    let mut thread = Some(thread);
    let _ = LOCAL.try_with(|local| {
        // Threads that wake each other gather on one core, unless sockets or pinning hold them.
        if let Some(queue) = &*local.borrow()
            && !is_anchored
            && queue.attracts(home)
            && let Some(movable) = thread.take_if(|thread| thread.pinned_to().is_none())
        {
            thread = queue.offer(movable);
        }
    });
    if thread.is_some() {
        // The inbox is closed only once its worker has stopped, and then the thread is to end.
        drop(home.deliver(thread));
    }
}
