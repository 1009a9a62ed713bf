//! What a broadcast channel's lock guards.
//!
//! Messages are numbered, and a receiver is the number of the next one that it wants. Whoever has
//! yet to receive a message has yet to receive all later ones, so the oldest is the first to be done.
//!
//! No message is dropped in here, as its destructor may use the channel.

use super::super::wait_queue::{Evicted, Ticket, WaitQueue, Wakeups};
use super::error::RecvError;
use std::collections::VecDeque;
use std::task::Waker;

/// An empty buffer keeps no more room than this.
const MAX_IDLE_MESSAGES: usize = 1024;

pub(super) struct State<T> {
    entries: VecDeque<Entry<T>>,
    /// The number of the first entry.
    oldest: u64,
    capacity: usize,
    /// Receivers that have had every message. A send and the closing evict them.
    waiting: WaitQueue,
    pub(super) receivers: usize,
    is_closed: bool,
}

struct Entry<T> {
    message: T,
    /// How many receivers have yet to get it. Never zero.
    unread: usize,
}

impl<T> State<T> {
    pub(super) fn new(capacity: usize) -> Self {
        let (entries, waiting) = (VecDeque::new(), WaitQueue::new());
        Self { entries, oldest: 0, capacity, waiting, receivers: 0, is_closed: false }
    }

    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    /// The number that the next message will have.
    #[inline]
    pub(super) fn end(&self) -> u64 {
        self.oldest + self.entries.len() as u64
    }

    /// There must be a receiver. Returns the message that had to make room, and whom to wake.
    #[inline]
    pub(super) fn push(&mut self, message: T) -> (Option<T>, Evicted) {
        let displaced = if self.entries.len() == self.capacity { self.pop() } else { None };
        self.entries.push_back(Entry { message, unread: self.receivers });
        (displaced, self.waiting.evict_all())
    }

    #[inline]
    fn pop(&mut self) -> Option<T> {
        let entry = self.entries.pop_front()?;
        self.oldest += 1;
        if self.entries.is_empty() && self.entries.capacity() > MAX_IDLE_MESSAGES {
            self.shrink();
        }
        Some(entry.message)
    }

    #[cold]
    fn shrink(&mut self) {
        self.entries.shrink_to(MAX_IDLE_MESSAGES / 2);
    }

    /// What the receiver at `next` gets, or `None` if it would have to wait.
    #[inline(always)]
    pub(super) fn take(&mut self, next: &mut u64) -> Option<Result<T, RecvError>>
    where
        T: Clone,
    {
        let Some(index) = next.checked_sub(self.oldest) else {
            let missed = self.oldest - std::mem::replace(next, self.oldest);
            return Some(Err(RecvError::Lagged(missed)));
        };
        let Some(entry) = self.entries.get_mut(index as usize) else {
            return self.is_closed.then_some(Err(RecvError::Closed));
        };
        // Before the clone, so that one which panics costs the receiver only that message.
        *next += 1;
        entry.unread -= 1;
        if entry.unread == 0 { self.pop().map(Ok) } else { Some(Ok(entry.message.clone())) }
    }

    /// For a receiver to which `take` has just given nothing.
    #[inline(always)]
    pub(super) fn wait(
        &mut self,
        place: &mut Option<Ticket>,
        waker: &Waker,
        wakeups: &mut Wakeups,
    ) {
        match *place {
            Some(ticket) => drop(self.waiting.is_served(ticket, waker, wakeups)),
            None => *place = Some(self.waiting.join((), waker)),
        }
    }

    pub(super) fn withdraw(&mut self, ticket: Ticket, next: u64, wakeups: &mut Wakeups) {
        if next == self.end() && !self.is_closed {
            self.waiting.leave(ticket, wakeups);
        }
    }

    /// Forgets the receiver at `next`, and returns the messages that only it had yet to get.
    pub(super) fn unsubscribe(&mut self, next: u64) -> Vec<T> {
        self.receivers -= 1;
        let first = next.saturating_sub(self.oldest) as usize;
        self.entries.range_mut(first..).for_each(|entry| entry.unread -= 1);
        let done = self.entries.partition_point(|entry| entry.unread == 0);
        (0..done).filter_map(|_| self.pop()).collect()
    }

    pub(super) fn close(&mut self) -> Evicted {
        self.is_closed = true;
        self.waiting.evict_all()
    }
}
