//! The messages of a broadcast channel.
//!
//! Messages are numbered, and a receiver is the number of the next one that it wants. Each slot has
//! a lock of its own, so receivers meet each other and the sender only at the same message.
//!
//! No message is dropped under a lock, as its destructor may use the channel.

use super::error::RecvError;
use crate::primitives::{AtomicU64, BriefGuard, BriefLock};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

pub(super) struct Ring<T> {
    /// A power of two of them.
    slots: Box<[BriefLock<Slot<T>>]>,
    /// The number that the next message will have. It is stored after that message's slot.
    end: AtomicU64,
}

struct Slot<T> {
    number: u64,
    /// How many receivers have yet to get the message, which is there until that is none.
    unread: usize,
    message: Option<T>,
}

impl<T> Ring<T> {
    pub(super) fn new(capacity: usize) -> Self {
        let slot = |_| BriefLock::new(Slot { number: 0, unread: 0, message: None });
        Self {
            slots: (0..capacity.next_power_of_two()).map(slot).collect(),
            end: AtomicU64::new(0),
        }
    }

    #[inline]
    pub(super) fn end(&self) -> u64 {
        self.end.load(Acquire)
    }

    #[inline]
    fn slot(&self, number: u64) -> BriefGuard<'_, Slot<T>> {
        self.slots[number as usize & (self.slots.len() - 1)].lock()
    }

    /// The first number that has not been overwritten, when `end` is the next.
    fn start(&self, end: u64) -> u64 {
        end.saturating_sub(self.slots.len() as u64)
    }

    /// Adds a message for `receivers`, and returns the one that had to make room. Callers take
    /// turns.
    #[inline]
    pub(super) fn push(&self, message: T, receivers: usize) -> Option<T> {
        let number = self.end.load(Relaxed);
        let new = Slot { number, unread: receivers, message: Some(message) };
        let old = std::mem::replace(&mut *self.slot(number), new);
        self.end.store(number + 1, Release);
        old.message
    }

    /// What the receiver at `next` gets, which must be before the end.
    #[inline(always)]
    pub(super) fn take(&self, next: &mut u64) -> Result<T, RecvError>
    where
        T: Clone,
    {
        let mut slot = self.slot(*next);
        if slot.number != *next {
            // The end may not count the message in this slot yet.
            let start = self.start(self.end().max(slot.number + 1));
            return Err(RecvError::Lagged(start - std::mem::replace(next, start)));
        }
        // Before the clone, so that one which panics costs the receiver only that message.
        *next += 1;
        slot.unread -= 1;
        let message = if slot.unread == 0 { slot.message.take() } else { slot.message.clone() };
        Ok(message.expect("a message stays until its last receiver takes it"))
    }

    /// Gives up the messages from `next` to `end` for one receiver.
    pub(super) fn skip(&self, next: u64, end: u64) {
        for number in next.max(self.start(end))..end {
            let mut slot = self.slot(number);
            slot.unread -= usize::from(slot.number == number);
            let unheard = if slot.unread == 0 { slot.message.take() } else { None };
            drop(slot);
            drop(unheard);
        }
    }

    /// How many messages there are. Whoever has yet to get one has yet to get all later ones, so
    /// they are the last so many.
    pub(super) fn len(&self) -> usize {
        let end = self.end();
        let (mut low, mut high) = (self.start(end), end);
        while low < high {
            let middle = low.midpoint(high);
            let slot = self.slot(middle);
            let is_gone = slot.number != middle || slot.unread == 0;
            (low, high) = if is_gone { (middle + 1, high) } else { (low, middle) };
        }
        (end - low) as usize
    }
}
