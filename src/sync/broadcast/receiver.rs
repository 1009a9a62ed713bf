use super::super::wait_queue::Ticket;
use super::Shared;
use super::error::{RecvError, TryRecvError};
use crate::machine::{Coop, Step, assert_may_block, block_on};
use crate::trace::{Event, ResourceKind};
use std::fmt;
use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::task::{Context, Poll, Waker, ready};

/// One subscription to a [`broadcast`](super) channel. It has no queue of its own, so one that is
/// never read costs the channel no more than its capacity.
pub struct Receiver<T> {
    shared: Arc<Shared<T>>,
    /// The number of the message that it wants.
    next: u64,
}

/// A place among the receivers that wait.
struct Place<'a, T> {
    receiver: &'a mut Receiver<T>,
    ticket: Option<Ticket>,
    coop: Coop,
}

impl<T> Receiver<T> {
    pub(super) fn new(shared: &Arc<Shared<T>>) -> Self {
        let next = shared.audience.with(|audience, _| {
            audience.receivers += 1;
            shared.ring.end()
        });
        Self { shared: Arc::clone(shared), next }
    }

    /// Makes a receiver of the messages that are sent from now on.
    pub fn resubscribe(&self) -> Self {
        Self::new(&self.shared)
    }

    /// How many messages have been sent that this receiver has not had, with those it has missed.
    pub fn len(&self) -> usize {
        usize::try_from(self.shared.ring.end() - self.next).unwrap_or(usize::MAX)
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether the senders are gone. Messages may be left.
    pub fn is_closed(&self) -> bool {
        self.sender_strong_count() == 0
    }

    /// Whether both are of one channel.
    pub fn same_channel(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.shared, &other.shared)
    }

    /// How many senders there are.
    pub fn sender_strong_count(&self) -> usize {
        self.shared.senders.load(Acquire)
    }

    /// How many weak senders there are.
    pub fn sender_weak_count(&self) -> usize {
        self.shared.weak_senders.load(Relaxed)
    }

    #[inline(never)]
    fn withdraw(&self, ticket: Ticket) {
        Event::give_up(ResourceKind::Broadcast, &*self.shared);
        self.shared.audience.with(|audience, wakeups| {
            if !self.is_behind() && !audience.is_closed {
                audience.waiting.leave(ticket, wakeups);
            }
        });
    }

    #[inline]
    fn is_behind(&self) -> bool {
        self.next < self.shared.ring.end()
    }
}

impl<T: Clone> Receiver<T> {
    /// Waits for the next message. If it is cancelled, it has taken none.
    ///
    /// # Errors
    /// If this receiver has missed messages, or has had all and the senders are gone.
    #[inline]
    pub fn recv(&mut self) -> impl Future<Output = Result<T, RecvError>> {
        let mut place = Place { receiver: self, ticket: None, coop: Coop::default() };
        poll_fn(move |cx| place.poll(cx))
    }

    /// Receives, if that would not wait. Any OS thread may call this.
    ///
    /// # Errors
    /// As [`recv`](Self::recv), or if there is no message now.
    #[inline]
    pub fn try_recv(&mut self) -> Result<T, TryRecvError> {
        // In this order, as the last sender may send and go at any moment.
        let is_closed = self.is_closed();
        if !self.is_behind() {
            return Err(if is_closed { TryRecvError::Closed } else { TryRecvError::Empty });
        }
        Ok(self.shared.ring.take(&mut self.next)?)
    }

    /// Like [`recv`](Self::recv), for a plain OS thread, which it blocks.
    ///
    /// # Panics
    /// In a thread that is on a worker.
    #[track_caller]
    pub fn blocking_recv(&mut self) -> Result<T, RecvError> {
        assert_may_block();
        block_on(self.recv())
    }
}

impl<T: Clone> Place<'_, T> {
    #[inline]
    fn poll(&mut self, cx: &Context<'_>) -> Poll<Result<T, RecvError>> {
        ready!(self.coop.poll_proceed(cx.waker()));
        if !self.receiver.is_behind() && self.wait(cx.waker()) {
            return Event::pending(ResourceKind::Broadcast, &*self.receiver.shared);
        }
        // A send or the closing has made it void.
        self.ticket = None;
        let is_behind = self.receiver.is_behind();
        let Receiver { shared, next } = &mut *self.receiver;
        Poll::Ready(Step::spend(if is_behind {
            shared.ring.take(next)
        } else {
            Err(RecvError::Closed)
        }))
    }

    /// Fails if a message has come, or the channel is closed.
    #[inline]
    fn wait(&mut self, waker: &Waker) -> bool {
        self.receiver.shared.audience.with(|audience, wakeups| {
            let must_wait = !self.receiver.is_behind() && !audience.is_closed;
            if must_wait {
                audience.waiting.stay_in_line(&mut self.ticket, waker, wakeups);
            }
            must_wait
        })
    }
}

impl<T> Drop for Place<'_, T> {
    #[inline]
    fn drop(&mut self) {
        if let Some(ticket) = self.ticket {
            self.receiver.withdraw(ticket);
        }
    }
}

impl<T> Drop for Receiver<T> {
    fn drop(&mut self) {
        let (left, end) = self.shared.audience.with(|audience, _| {
            audience.receivers -= 1;
            (audience.receivers, self.shared.ring.end())
        });
        // A message's destructor may panic, and whoever is woken is to find the channel empty.
        let skipped = catch_unwind(AssertUnwindSafe(|| self.shared.ring.skip(self.next, end)));
        if left == 0 {
            self.shared.closings.advance(1).wake();
        }
        skipped.unwrap_or_else(|panic| resume_unwind(panic));
    }
}

impl<T> fmt::Debug for Receiver<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receiver").field("len", &self.len()).finish_non_exhaustive()
    }
}
