//! A number that only grows, and the threads that wait for it to do so.
//!
//! It changes only under its queue's lock, and each change evicts the whole queue. So a ticket is
//! valid for as long as the number is what it was, and a waiter that is woken needs no lock.

use super::wait_queue::{Evicted, Monitor, Ticket, WaitQueue};
use crate::machine::{Coop, Step};
use crate::primitives::{AtomicU64, const_fn};
use crate::trace::{Event, ResourceKind};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::task::{Context, Poll, Waker, ready};

pub(super) struct EventCount {
    count: AtomicU64,
    queue: Monitor<WaitQueue>,
}

/// One future's wait on an [`EventCount`].
pub(super) struct Listener<'a> {
    events: &'a EventCount,
    /// The count for which the ticket is valid.
    seen: u64,
    ticket: Option<Ticket>,
    coop: Coop,
    kind: ResourceKind,
}

impl EventCount {
    const_fn! {
        pub(super) fn new() -> Self {
            Self { count: AtomicU64::new(0), queue: Monitor::new(WaitQueue::new()) }
        }
    }

    #[inline]
    pub(super) fn get(&self) -> u64 {
        self.count.load(Acquire)
    }

    /// Adds `step`, which is not zero. Whoever sees the new count sees what the caller did before.
    #[inline]
    pub(super) fn advance(&self, step: u64) -> Evicted {
        self.queue.with(|queue, _| {
            self.count.store(self.count.load(Relaxed) + step, Release);
            queue.evict_all()
        })
    }

    #[inline]
    pub(super) fn listen(&self, kind: ResourceKind) -> Listener<'_> {
        Listener { events: self, seen: 0, ticket: None, coop: Coop::default(), kind }
    }
}

impl Listener<'_> {
    /// Ready once `check`, which is given the count, has a result. Whatever would change its answer
    /// must be followed by an [`advance`](EventCount::advance).
    #[inline]
    pub(super) fn poll_until<R>(
        &mut self,
        cx: &Context<'_>,
        mut check: impl FnMut(u64) -> Option<R>,
    ) -> Poll<R> {
        ready!(self.coop.poll_proceed(cx.waker()));
        loop {
            let count = self.events.get();
            if count != self.seen {
                (self.seen, self.ticket) = (count, None);
            }
            if let Some(result) = check(count) {
                return Poll::Ready(Step::spend(result));
            }
            if self.register(cx.waker()) {
                return Event::pending(self.kind, self.events);
            }
        }
    }

    /// Fails if the count has moved on.
    #[inline]
    fn register(&mut self, waker: &Waker) -> bool {
        self.events.queue.with(|queue, wakeups| {
            let is_current = self.events.count.load(Relaxed) == self.seen;
            if is_current {
                queue.stay_in_line(&mut self.ticket, waker, wakeups);
            }
            is_current
        })
    }

    #[inline(never)]
    fn withdraw(&self, ticket: Ticket) {
        Event::give_up(self.kind, self.events);
        self.events.queue.with(|queue, wakeups| {
            if self.events.count.load(Relaxed) == self.seen {
                queue.leave(ticket, wakeups);
            }
        });
    }
}

impl Drop for Listener<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Some(ticket) = self.ticket {
            self.withdraw(ticket);
        }
    }
}
