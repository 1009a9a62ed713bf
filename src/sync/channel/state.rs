//! What a channel's lock guards.
//!
//! A message enters the buffer only in its sender's poll, and leaves only in its receiver's. Serving
//! a waiter sets room or a message aside, and no more. So with a `select` at both ends, a message
//! still cannot be both refused and delivered, or both taken and dropped.

use super::super::wait_queue::{Ticket, WaitQueue, Wakeups};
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
    pub(super) senders: usize,
    pub(super) receivers: usize,
    /// Nothing more can be sent, except into room that was reserved. Nobody is in line to send.
    pub(super) is_closed: bool,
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
            senders: 1,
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

    /// Once it is ready, the caller must [`commit`](Self::commit) or [`unreserve`](Self::unreserve).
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
        if self.is_closed {
            self.unreserve(wakeups);
            return Poll::Ready(Err(Closed));
        }
        Poll::Ready(Ok(()))
    }

    #[inline]
    pub(super) fn commit(&mut self, message: T, wakeups: &mut Wakeups) {
        self.messages.push_back(message);
        self.unreserve(wakeups);
    }

    #[inline]
    pub(super) fn unreserve(&mut self, wakeups: &mut Wakeups) {
        self.reserved -= 1;
        self.serve(wakeups);
    }

    pub(super) fn withdraw_sender(&mut self, ticket: Ticket, wakeups: &mut Wakeups) {
        if self.sending.leave(ticket, wakeups).is_some() {
            self.unreserve(wakeups);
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

    pub(super) fn withdraw_receiver(&mut self, ticket: Ticket, wakeups: &mut Wakeups) {
        self.leave_as_receiver(ticket, wakeups);
        self.serve(wakeups);
    }

    #[inline]
    fn leave_as_receiver(&mut self, ticket: Ticket, wakeups: &mut Wakeups) {
        // Those that are served once the channel is exhausted have no claim, and no others are left.
        if self.receiving.leave(ticket, wakeups).is_some() {
            self.claimed = self.claimed.saturating_sub(1);
        }
    }

    pub(super) fn close(&mut self, wakeups: &mut Wakeups) {
        self.is_closed = true;
        while self.sending.serve(wakeups) {
            self.reserved += 1;
        }
        self.serve(wakeups);
    }

    /// For the last receiver, which drops them outside the lock.
    pub(super) fn take_all(&mut self) -> VecDeque<T> {
        self.claimed = 0;
        std::mem::take(&mut self.messages)
    }
}
