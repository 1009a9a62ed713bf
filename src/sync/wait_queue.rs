//! The one queue in which everything in `sync` waits.
//!
//! A waiter *joins* the line, is *served*, and *leaves* when it next runs or is dropped. Being
//! served only sets something aside for it. The waiter takes that in its own poll, so one that is
//! cancelled at any point has had no effect.
//!
//! Entries are in the queue's memory and not the futures', so a leaked future is harmless.

use crate::primitives::{BriefLock, const_fn};
use std::cell::Cell;
use std::num::NonZeroU32;
use std::task::Waker;

/// An empty queue keeps no more room than this.
const MAX_IDLE_SLOTS: usize = 32;
/// Waiters that are evicted tend to come back, and room is kept for up to this many.
const MAX_EXPECTED_BACK: usize = 1024;

/// A waiter's entry in one queue, from `join` to `leave`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Ticket(NonZeroU32);

impl Ticket {
    /// Unique in its queue, and never zero.
    #[inline(always)]
    pub(super) fn number(self) -> u32 {
        self.0.get()
    }
}

/// First in, first out, with constant time for everything. Each waiter has a `T`.
pub(crate) struct WaitQueue<T = ()> {
    slots: Vec<Slot<T>>,
    /// The ends of the line, which is linked through the slots.
    head: Option<Ticket>,
    tail: Option<Ticket>,
    /// The first of the unused slots, which are linked through `next`.
    vacant: Option<Ticket>,
    /// In line, or served and not gone yet.
    present: u32,
}

struct Slot<T> {
    /// Present while the waiter is in line.
    waker: Option<Waker>,
    previous: Option<Ticket>,
    next: Option<Ticket>,
    value: T,
}

impl<T: Copy> WaitQueue<T> {
    pub(crate) const fn new() -> Self {
        Self { slots: Vec::new(), head: None, tail: None, vacant: None, present: 0 }
    }

    /// How many waiters there are, with those that have been served.
    #[inline(always)]
    pub(crate) fn present(&self) -> usize {
        self.present as usize
    }

    /// The value of the first in line.
    #[inline(always)]
    pub(crate) fn front(&mut self) -> Option<&mut T> {
        Some(&mut self.slot(self.head?).value)
    }

    #[inline(always)]
    pub(crate) fn join(&mut self, value: T, waker: &Waker) -> Ticket {
        let slot = Slot { waker: Some(waker.clone()), previous: self.tail, next: None, value };
        let ticket = self.vacant.unwrap_or_else(|| self.grow(value));
        let vacant = std::mem::replace(self.slot(ticket), slot);
        self.vacant = vacant.next;
        // It has no waker, which the compiler cannot know.
        std::mem::forget(vacant);
        *self.next_of(self.tail) = Some(ticket);
        self.tail = Some(ticket);
        self.present += 1;
        ticket
    }

    /// Takes the first out of the line and wakes it. Returns whether there was one.
    #[inline(always)]
    pub(crate) fn serve(&mut self, wakeups: &mut Wakeups) -> bool {
        self.head.and_then(|head| self.unlink(head)).map(|waker| wakeups.wake(waker)).is_some()
    }

    pub(crate) fn serve_all(&mut self, wakeups: &mut Wakeups) {
        while self.serve(wakeups) {}
    }

    /// The first in line.
    #[inline(always)]
    pub(super) fn first(&self) -> Option<Ticket> {
        self.head
    }

    /// The last in line.
    #[inline(always)]
    pub(super) fn last(&self) -> Option<Ticket> {
        self.tail
    }

    pub(super) fn is_in_line(&mut self, ticket: Ticket) -> bool {
        self.slot(ticket).waker.is_some()
    }

    /// Wakes everybody in line, and leaves them there.
    pub(super) fn wake_all(&mut self, wakeups: &mut Wakeups) {
        let mut next = self.head;
        while let Some(ticket) = next {
            let slot = self.slot(ticket);
            slot.waker.iter().for_each(|waker| wakeups.wake(waker.clone()));
            next = slot.next;
        }
    }

    /// Serves a waiter from anywhere in the line, and gives it a new value.
    #[inline(always)]
    pub(super) fn serve_with(&mut self, ticket: Ticket, value: T, wakeups: &mut Wakeups) {
        self.slot(ticket).value = value;
        if let Some(waker) = self.unlink(ticket) {
            wakeups.wake(waker);
        }
    }

    /// Empties a queue in which nobody has been served, in constant time, and voids every ticket.
    /// The waiters do not `leave`, so the queue's owner must let them tell that this has happened.
    #[inline(always)]
    pub(super) fn evict_all(&mut self) -> Evicted<T> {
        let Some(head) = self.head else { return Evicted::Nobody };
        if self.present > 1 || self.slots.len() > MAX_IDLE_SLOTS {
            return Evicted::Many(self.replace());
        }
        let waker = self.slot(head).waker.take();
        self.slot(head).next = self.vacant.replace(head);
        (self.head, self.tail, self.present) = (None, None, 0);
        waker.map_or(Evicted::Nobody, Evicted::One)
    }

    #[inline(never)]
    fn replace(&mut self) -> Self {
        let slots = Vec::with_capacity(self.present().min(MAX_EXPECTED_BACK));
        std::mem::replace(self, Self { slots, ..Self::new() })
    }

    #[inline(never)]
    fn wake_in_order(mut self) {
        while let Some(ticket) = self.head {
            let slot = self.slot(ticket);
            let (waker, next) = (slot.waker.take(), slot.next);
            self.head = next;
            waker.into_iter().for_each(Waker::wake);
        }
    }

    /// Puts a waiter that was served back at the head of the line.
    pub(crate) fn put_back(&mut self, ticket: Ticket, waker: &Waker) {
        // First, as a foreign clone may panic.
        let waker = waker.clone();
        let next = self.head.replace(ticket);
        *self.previous_of(next) = Some(ticket);
        let slot = self.slot(ticket);
        (slot.waker, slot.previous, slot.next) = (Some(waker), None, next);
    }

    /// Whether the waiter has been served. If not, it is `waker` that will be woken.
    #[inline(always)]
    pub(crate) fn is_served(
        &mut self,
        ticket: Ticket,
        waker: &Waker,
        wakeups: &mut Wakeups,
    ) -> bool {
        let Some(old) = &mut self.slot(ticket).waker else { return true };
        if !old.will_wake(waker) {
            wakeups.discard(std::mem::replace(old, waker.clone()));
        }
        false
    }

    /// Returns the waiter's value if it had been served.
    #[inline(always)]
    pub(crate) fn leave(&mut self, ticket: Ticket, wakeups: &mut Wakeups) -> Option<T> {
        let was_served = self.unlink(ticket).map(|waker| wakeups.discard(waker)).is_none();
        let value = self.slot(ticket).value;
        self.slot(ticket).next = self.vacant.replace(ticket);
        self.present -= 1;
        if self.slots.len() > MAX_IDLE_SLOTS && self.present == 0 {
            self.shrink();
        }
        was_served.then_some(value)
    }

    #[inline(always)]
    fn unlink(&mut self, ticket: Ticket) -> Option<Waker> {
        let slot = self.slot(ticket);
        let (waker, previous, next) = (slot.waker.take()?, slot.previous, slot.next);
        *self.next_of(previous) = next;
        *self.previous_of(next) = previous;
        Some(waker)
    }

    #[cold]
    fn shrink(&mut self) {
        *self = Self::new();
    }

    #[cold]
    fn grow(&mut self, value: T) -> Ticket {
        // Most queues never have a second waiter.
        self.slots.reserve_exact(usize::from(self.slots.is_empty()));
        self.slots.push(Slot { waker: None, previous: None, next: None, value });
        let count = u32::try_from(self.slots.len()).ok().and_then(NonZeroU32::new);
        Ticket(count.expect("over 4 billion threads wait for one thing"))
    }

    #[inline(always)]
    fn slot(&mut self, ticket: Ticket) -> &mut Slot<T> {
        &mut self.slots[ticket.0.get() as usize - 1]
    }

    #[inline(always)]
    fn next_of(&mut self, ticket: Option<Ticket>) -> &mut Option<Ticket> {
        match ticket {
            Some(ticket) => &mut self.slot(ticket).next,
            None => &mut self.head,
        }
    }

    #[inline(always)]
    fn previous_of(&mut self, ticket: Option<Ticket>) -> &mut Option<Ticket> {
        match ticket {
            Some(ticket) => &mut self.slot(ticket).previous,
            None => &mut self.tail,
        }
    }
}

impl WaitQueue {
    /// Joins the line, unless `place` is in it already. It is `waker` that will be woken.
    #[inline(always)]
    pub(super) fn stay_in_line(
        &mut self,
        place: &mut Option<Ticket>,
        waker: &Waker,
        wakeups: &mut Wakeups,
    ) {
        match *place {
            Some(ticket) => drop(self.is_served(ticket, waker, wakeups)),
            None => *place = Some(self.join((), waker)),
        }
    }
}

/// Those who were in line at [`WaitQueue::evict_all`].
#[must_use = "they are to be woken, outside the lock"]
pub(super) enum Evicted<T = ()> {
    Nobody,
    One(Waker),
    Many(WaitQueue<T>),
}

impl<T: Copy> Evicted<T> {
    #[inline(always)]
    pub(super) fn wake(self) {
        match self {
            Self::Nobody => {}
            Self::One(waker) => waker.wake(),
            Self::Many(queue) => queue.wake_in_order(),
        }
    }
}

/// State behind a lock, whose wakers are woken and dropped outside it: they may run any code.
pub(crate) struct Monitor<S>(BriefLock<S>);

impl<S> Monitor<S> {
    const_fn! {
        pub(crate) fn new(state: S) -> Self {
            Self(BriefLock::new(state))
        }
    }

    #[inline(always)]
    pub(crate) fn with<R>(&self, change: impl FnOnce(&mut S, &mut Wakeups) -> R) -> R {
        let mut wakeups = Wakeups { first: None, others: None };
        let result = change(&mut self.0.lock(), &mut wakeups);
        let Wakeups { first, others } = wakeups;
        if let Some(first) = first {
            first.wake();
        }
        if let Some(others) = others {
            finish(others);
        }
        result
    }
}

/// Wakers that have been taken out under a [`Monitor`]'s lock.
pub(crate) struct Wakeups {
    first: Option<Waker>,
    others: Option<Box<Others>>,
}

/// Boxed to keep the common case small, and recycled so that the others do not allocate.
#[derive(Default)]
struct Others {
    to_wake: Vec<Waker>,
    to_drop: Vec<Waker>,
}

std::thread_local!(static SPARE: Cell<Option<Box<Others>>> = const { Cell::new(None) });

impl Wakeups {
    #[inline(always)]
    pub(crate) fn wake(&mut self, waker: Waker) {
        match self.first {
            None => self.first = Some(waker),
            Some(_) => self.others().to_wake.push(waker),
        }
    }

    #[cold]
    pub(crate) fn discard(&mut self, waker: Waker) {
        self.others().to_drop.push(waker);
    }

    #[cold]
    fn others(&mut self) -> &mut Others {
        self.others
            .get_or_insert_with(|| SPARE.try_with(Cell::take).ok().flatten().unwrap_or_default())
    }
}

#[cold]
fn finish(mut others: Box<Others>) {
    others.to_wake.drain(..).for_each(Waker::wake);
    others.to_wake.shrink_to(MAX_IDLE_SLOTS);
    others.to_drop.clear();
    let _ = SPARE.try_with(|spare| spare.set(Some(others)));
}
