//! The fair semaphore under [`Semaphore`](super::Semaphore) and both locks.
//!
//! One word holds the free permits, and a bit that says that somebody is in line. While the bit is
//! clear, acquiring and releasing are one atomic operation each. It is set and cleared only under
//! the queue's lock, and while it is set, permits leave the word only under that lock too.

use super::wait_queue::{Monitor, Ticket, WaitQueue, Wakeups};
use crate::machine::{Coop, Step};
use crate::primitives::{AtomicUsize, const_fn};
use crate::trace::{Event, Resource};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::task::{Context, Poll, ready};

const QUEUED: usize = 1;
const PERMIT: usize = 2;

pub(super) struct Permits {
    word: AtomicUsize,
    /// Each waiter with how many it wants.
    queue: Monitor<WaitQueue<usize>>,
}

impl Permits {
    /// Leaves room for those that are out while more are added.
    pub(super) const MAX: usize = usize::MAX >> 3;

    const_fn! {
        pub(super) fn new(count: usize) -> Self {
            Self { word: AtomicUsize::new(count * PERMIT), queue: Monitor::new(WaitQueue::new()) }
        }
    }

    pub(super) fn available(&self) -> usize {
        self.word.load(Relaxed) / PERMIT
    }

    #[inline]
    pub(super) fn try_acquire(&self, count: usize) -> bool {
        self.word.fetch_update(Acquire, Relaxed, |word| take(word, count)).is_ok()
    }

    #[inline]
    pub(super) fn release(&self, count: usize) {
        if self.word.fetch_add(count * PERMIT, Release) & QUEUED != 0 {
            self.hand_on();
        }
    }

    /// Takes up to `count` of the free permits for good, and returns how many.
    pub(super) fn forget(&self, count: usize) -> usize {
        let taken = |word: usize| count.min(word / PERMIT);
        let take = |word| Some(word - taken(word) * PERMIT);
        let (Ok(word) | Err(word)) =
            self.queue.with(|_, _| self.word.fetch_update(Acquire, Relaxed, take));
        taken(word)
    }

    /// Has those in line look at the condition of [`Acquisition::poll_unless`] again.
    pub(super) fn wake_all(&self) {
        self.queue.with(WaitQueue::wake_all);
    }

    #[inline(never)]
    fn hand_on(&self) {
        self.queue.with(|queue, wakeups| self.serve(queue, wakeups));
    }

    /// Serves the line for as long as there are enough permits for its first.
    fn serve(&self, queue: &mut WaitQueue<usize>, wakeups: &mut Wakeups) {
        let word = self.word.load(Acquire);
        let mut granted = 0;
        while let Some(&mut wanted) = queue.front().filter(|n| **n <= word / PERMIT - granted) {
            granted += wanted;
            queue.serve(wakeups);
        }
        let emptied = if queue.front().is_none() { word & QUEUED } else { 0 };
        if granted > 0 || emptied > 0 {
            self.word.fetch_sub(granted * PERMIT + emptied, AcqRel);
        }
    }

    #[inline(never)]
    fn poll_in_line(
        &self,
        ticket: &mut Option<Ticket>,
        count: usize,
        cx: &Context<'_>,
    ) -> Poll<()> {
        *ticket = self.queue.with(|queue, wakeups| match *ticket {
            Some(ticket) if queue.is_served(ticket, cx.waker(), wakeups) => {
                queue.leave(ticket, wakeups);
                None
            }
            Some(ticket) => Some(ticket),
            None => {
                let take_or_queue = |word| match take(word, count) {
                    None if word & QUEUED != 0 => None,
                    taken => taken.or(Some(word | QUEUED)),
                };
                let (Ok(word) | Err(word)) =
                    self.word.fetch_update(Acquire, Relaxed, take_or_queue);
                take(word, count).is_none().then(|| queue.join(count, cx.waker()))
            }
        });
        if ticket.is_none() { Poll::Ready(()) } else { Poll::Pending }
    }

    #[cold]
    fn withdraw(&self, ticket: Ticket) {
        self.queue.with(|queue, wakeups| {
            if let Some(granted) = queue.leave(ticket, wakeups) {
                self.word.fetch_add(granted * PERMIT, Release);
            }
            // Also if it had not been served: those behind it may want fewer.
            self.serve(queue, wakeups);
        });
    }
}

#[inline]
fn take(word: usize, count: usize) -> Option<usize> {
    word.checked_sub(count * PERMIT).filter(|_| word & QUEUED == 0)
}

/// Something that is built on [`Permits`].
pub(super) trait Lock {
    fn permits(&self) -> &Permits;

    /// What `count` permits amount to.
    fn resource(&self, count: usize) -> Resource;

    #[inline]
    fn try_take(&self, count: usize) -> bool {
        let is_taken = self.permits().try_acquire(count);
        if is_taken {
            Event::report(|| Event::Acquires(self.resource(count)));
        }
        is_taken
    }

    #[inline]
    fn give_back(&self, count: usize) {
        Event::report(|| Event::Releases(self.resource(count)));
        self.permits().release(count);
    }
}

/// A wait for permits. It is two words, because every thread that is parked on a lock holds one.
pub(super) struct Acquisition<'a, L: Lock + ?Sized> {
    lock: &'a L,
    ticket: Option<Ticket>,
    coop: Coop,
}

impl<'a, L: Lock + ?Sized> Acquisition<'a, L> {
    #[inline]
    pub(super) fn new(lock: &'a L) -> Self {
        Self { lock, ticket: None, coop: Coop::default() }
    }

    /// Once it is ready, the permits are the caller's to release.
    #[inline]
    pub(super) fn poll(&mut self, count: usize, cx: &Context<'_>) -> Poll<&'a L> {
        let lock = self.lock;
        ready!(self.coop.poll_in_queue(cx.waker(), || leave(lock, &mut self.ticket)));
        if self.ticket.is_none() && lock.try_take(count) {
            return Poll::Ready(Step::spend(lock));
        }
        let poll = lock.permits().poll_in_line(&mut self.ticket, count, cx);
        let event = if poll.is_ready() { Event::Acquires } else { Event::Awaits };
        Event::report(|| event(lock.resource(count)));
        poll.map(|()| Step::spend(lock))
    }

    /// Like [`poll`](Self::poll), but gives up once `is_moot`. Whoever makes that true calls
    /// [`Permits::wake_all`] afterwards.
    #[inline]
    pub(super) fn poll_unless(
        &mut self,
        count: usize,
        cx: &Context<'_>,
        is_moot: impl Fn() -> bool,
    ) -> Poll<Option<&'a L>> {
        if !is_moot() {
            let poll = self.poll(count, cx);
            // Asked again, as this may have joined the line just after it was woken.
            if poll.is_ready() || !is_moot() {
                return poll.map(Some);
            }
        }
        leave(self.lock, &mut self.ticket);
        self.coop.poll_proceed(cx.waker()).map(|()| Step::spend(None))
    }
}

impl<L: Lock + ?Sized> Drop for Acquisition<'_, L> {
    #[inline]
    fn drop(&mut self) {
        leave(self.lock, &mut self.ticket);
    }
}

#[inline]
fn leave<L: Lock + ?Sized>(lock: &L, ticket: &mut Option<Ticket>) {
    if let Some(ticket) = ticket.take() {
        Event::report(|| Event::GivesUp(lock.resource(1)));
        lock.permits().withdraw(ticket);
    }
}
