//! What a channel's lock guards.
//!
//! A message enters the buffer only in its sender's poll, and leaves only in its receiver's.
//! Serving a waiter sets room or a message aside, and no more. So with a `select` at both ends, a
//! message still cannot be both refused and delivered, or both taken and dropped.

mod extras;

use crate::sync::wait_queue::{Ticket, WaitQueue, Wakeups};
use extras::Extras;
use std::collections::VecDeque;
use std::task::{Poll, Waker};

/// An empty buffer keeps no more room than this.
const MAX_IDLE_MESSAGES: usize = 1024;

pub(super) struct State<T> {
    messages: VecDeque<T>,
    /// Messages that are set aside for receivers that have been served.
    claimed: usize,
    /// Room that is set aside for senders that have been served, and for reservations.
    reserved: usize,
    pub(super) capacity: usize,
    receiving: WaitQueue,
    sending: WaitQueue,
    extras: Option<Box<Extras>>,
    pub(super) senders: u32,
    pub(super) weak_senders: u32,
    pub(super) receivers: u32,
    /// Nothing more can be sent, except into room that was reserved. Nobody is in line to send.
    pub(super) is_closed: bool,
}

/// Counts one more handle.
pub(super) fn increment(count: &mut u32) {
    *count = count.checked_add(1).expect("over 4 billion handles of one channel");
}

/// The channel is closed.
pub(super) struct Closed;

impl<T> State<T> {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            messages: VecDeque::new(),
            claimed: 0,
            reserved: 0,
            capacity,
            receiving: WaitQueue::new(),
            sending: WaitQueue::new(),
            extras: None,
            senders: 1,
            weak_senders: 0,
            receivers: 1,
            is_closed: false,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.messages.len()
    }

    /// A rendezvous has room for one message for each receiver that waits.
    #[inline]
    fn limit(&self) -> usize {
        if self.capacity == 0 { self.receiving.present() } else { self.capacity }
    }

    /// While anybody is in line there is none, so a newcomer cannot overtake.
    #[inline]
    fn has_room(&self) -> bool {
        let taken = self.messages.len() + self.reserved;
        // The first test alone serves the usual channel.
        taken < self.capacity || taken < self.limit()
    }

    /// For how many messages there is room.
    pub(super) fn room(&self) -> usize {
        self.limit().saturating_sub(self.messages.len() + self.reserved)
    }

    #[inline]
    fn has_message(&self) -> bool {
        self.messages.len() > self.claimed
    }

    /// No message can come any more.
    #[inline]
    fn is_exhausted(&self) -> bool {
        self.is_closed && self.reserved == 0 && self.messages.is_empty()
    }

    /// Serves whoever can go on. Every change ends with this, or knows that nobody can.
    #[inline(never)]
    fn serve(&mut self, wakeups: &mut Wakeups) {
        while self.has_message() && self.receiving.serve(wakeups) {
            self.claimed += 1;
        }
        while self.sending.front().is_some() && self.has_room() {
            if self.extras.is_some() && !self.fill_batch() {
                break;
            }
            self.sending.serve(wakeups);
            self.reserved += 1;
        }
        if self.is_exhausted() {
            self.receiving.serve_all(wakeups);
        }
    }

    /// Sends, unless the caller would have to wait or the channel is closed.
    #[inline(always)]
    pub(super) fn try_put(&mut self, message: T, wakeups: &mut Wakeups) -> Result<(), T> {
        if self.is_closed || !self.has_room() {
            return Err(message);
        }
        self.messages.push_back(message);
        if self.receiving.serve(wakeups) {
            self.claimed += 1;
        }
        Ok(())
    }

    fn try_reserve(&mut self) -> Result<bool, Closed> {
        if self.is_closed {
            return Err(Closed);
        }
        let has_room = self.has_room();
        self.reserved += usize::from(has_room);
        Ok(has_room)
    }

    /// Once it is ready, the caller must [`commit`](Self::commit) or
    /// [`unreserve`](Self::unreserve).
    #[inline(never)]
    pub(super) fn poll_reserve(
        &mut self,
        place: &mut Option<Ticket>,
        waker: &Waker,
        wakeups: &mut Wakeups,
    ) -> Poll<Result<(), Closed>> {
        let Some(ticket) = *place else {
            if self.try_reserve()? {
                return Poll::Ready(Ok(()));
            }
            *place = Some(self.sending.join((), waker));
            return Poll::Pending;
        };
        if !self.sending.is_served(ticket, waker, wakeups) {
            return Poll::Pending;
        }
        if !self.is_closed && self.messages.len() + self.reserved > self.limit() {
            // The receiver that it was to meet has gone.
            self.reserved -= 1;
            self.sending.put_back(ticket, waker);
            return Poll::Pending;
        }
        *place = None;
        self.sending.leave(ticket, wakeups);
        Poll::Ready(if self.is_closed { Err(Closed) } else { Ok(()) })
    }

    #[inline]
    pub(super) fn commit(&mut self, message: T, wakeups: &mut Wakeups) {
        self.messages.push_back(message);
        self.unreserve(wakeups);
    }

    #[inline]
    pub(super) fn unreserve(&mut self, wakeups: &mut Wakeups) {
        self.unreserve_many(1, wakeups);
    }

    #[inline]
    pub(super) fn unreserve_many(&mut self, count: usize, wakeups: &mut Wakeups) {
        self.reserved -= count;
        self.serve(wakeups);
    }

    pub(super) fn withdraw_sender(&mut self, ticket: Ticket, wakeups: &mut Wakeups) {
        let was_served = self.sending.leave(ticket, wakeups).is_some();
        let held = self.end_batch(ticket) + usize::from(was_served);
        if held > 0 && !self.is_closed {
            self.unreserve_many(held, wakeups);
        }
    }

    #[inline(always)]
    pub(super) fn try_take(&mut self, wakeups: &mut Wakeups) -> Result<Option<T>, Closed> {
        if !self.has_message() {
            return if self.is_exhausted() { Err(Closed) } else { Ok(None) };
        }
        let message = self.messages.pop_front();
        if self.messages.capacity() > MAX_IDLE_MESSAGES && self.messages.is_empty() {
            self.messages.shrink_to(MAX_IDLE_MESSAGES / 2);
        }
        if self.is_closed || self.sending.front().is_some() {
            self.serve(wakeups);
        }
        Ok(message)
    }

    #[inline(always)]
    pub(super) fn poll_take(
        &mut self,
        place: &mut Option<Ticket>,
        waker: &Waker,
        wakeups: &mut Wakeups,
    ) -> Poll<Result<T, Closed>> {
        if let Some(ticket) = *place {
            if !self.receiving.is_served(ticket, waker, wakeups) {
                return Poll::Pending;
            }
            *place = None;
            self.leave_as_receiver(ticket, wakeups);
        }
        if let Some(message) = self.try_take(wakeups)? {
            return Poll::Ready(Ok(message));
        }
        *place = Some(self.receiving.join((), waker));
        if self.capacity == 0 {
            self.serve(wakeups);
        }
        Poll::Pending
    }

    /// Moves up to `limit` messages that nobody is due to `buffer`, and returns how many.
    pub(super) fn take_many(
        &mut self,
        buffer: &mut Vec<T>,
        limit: usize,
        wakeups: &mut Wakeups,
    ) -> usize {
        let count = limit.min(self.messages.len().saturating_sub(self.claimed));
        let Some(all_but_one) = count.checked_sub(1) else { return 0 };
        buffer.extend(self.messages.drain(..all_but_one));
        // This one also serves those who wait for the room.
        buffer.extend(self.try_take(wakeups).ok().flatten());
        count
    }

    /// [`try_take`](Self::try_take) for a receiver that may be in line. It stays there if it has
    /// not been served.
    pub(super) fn try_take_at(
        &mut self,
        place: &mut Option<Ticket>,
        wakeups: &mut Wakeups,
    ) -> Result<Option<T>, Closed> {
        if let Some(ticket) = place.take_if(|ticket| !self.receiving.is_in_line(*ticket)) {
            self.leave_as_receiver(ticket, wakeups);
        }
        self.try_take(wakeups)
    }

    pub(super) fn withdraw_receiver(&mut self, ticket: Ticket, wakeups: &mut Wakeups) {
        self.leave_as_receiver(ticket, wakeups);
        self.serve(wakeups);
    }

    #[inline]
    fn leave_as_receiver(&mut self, ticket: Ticket, wakeups: &mut Wakeups) {
        // Those that are served once the channel is exhausted have no claim, and no others are
        // left.
        if self.receiving.leave(ticket, wakeups).is_some() {
            self.claimed = self.claimed.saturating_sub(1);
        }
    }

    /// Senders that wait will all fail, so the room that was set aside for them is taken back now.
    /// Receivers then see the end whether or not those are ever polled again.
    pub(super) fn close(&mut self, wakeups: &mut Wakeups) {
        if !std::mem::replace(&mut self.is_closed, true) {
            let mut served = self.sending.present();
            while self.sending.serve(wakeups) {
                served -= 1;
            }
            self.reserved -= served + self.extras.as_mut().map_or(0, |it| it.close(wakeups));
        }
        self.serve(wakeups);
    }

    /// For the last receiver, which drops them outside the lock.
    pub(super) fn take_all(&mut self) -> VecDeque<T> {
        self.claimed = 0;
        std::mem::take(&mut self.messages)
    }
}
