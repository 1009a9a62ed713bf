//! What few channels need, and the others pay one pointer for: waits for the closing, and for room
//! for several messages.

use super::{Closed, State};
use crate::sync::wait_queue::{Ticket, WaitQueue, Wakeups};
use std::collections::BTreeMap;
use std::task::{Poll, Waker, ready};

pub(super) struct Extras {
    /// Senders that wait for the channel to close.
    closing: WaitQueue,
    /// The senders in line that want room for several messages, by their tickets' numbers.
    batches: BTreeMap<u32, Batch>,
}

/// A sender collects room for all but one of its messages at the head of the line, so that nobody
/// overtakes it. For the last it is served like any other.
struct Batch {
    held: usize,
    missing: usize,
}

impl Extras {
    /// Returns the room that batches held.
    pub(super) fn close(&mut self, wakeups: &mut Wakeups) -> usize {
        self.closing.serve_all(wakeups);
        std::mem::take(&mut self.batches).values().map(|batch| batch.held).sum()
    }
}

impl<T> State<T> {
    /// Gives the first in line what its batch lacks, and returns whether any room is left.
    #[cold]
    pub(super) fn fill_batch(&mut self) -> bool {
        let (room, first) = (self.room(), self.sending.first().map_or(0, Ticket::number));
        let Some(batch) = self.extras().batches.get_mut(&first) else { return true };
        let given = batch.missing.min(room);
        (batch.held, batch.missing) = (batch.held + given, batch.missing - given);
        self.reserved += given;
        given < room
    }

    /// Forgets the batch of a sender that leaves the line, and returns the room that it held.
    pub(super) fn end_batch(&mut self, ticket: Ticket) -> usize {
        let batch = self.extras.as_mut().and_then(|it| it.batches.remove(&ticket.number()));
        batch.map_or(0, |batch| batch.held)
    }

    fn extras(&mut self) -> &mut Extras {
        let new = || Box::new(Extras { closing: WaitQueue::new(), batches: BTreeMap::new() });
        self.extras.get_or_insert_with(new)
    }

    pub(in crate::sync::channel) fn try_reserve_many(
        &mut self,
        count: usize,
    ) -> Result<bool, Closed> {
        if self.is_closed {
            return Err(Closed);
        }
        let has_room = self.room() >= count;
        self.reserved += if has_room { count } else { 0 };
        Ok(has_room)
    }

    /// [`poll_reserve`](Self::poll_reserve) for `count` messages. More than fit count as closed.
    pub(in crate::sync::channel) fn poll_reserve_many(
        &mut self,
        place: &mut Option<Ticket>,
        count: usize,
        waker: &Waker,
        wakeups: &mut Wakeups,
    ) -> Poll<Result<(), Closed>> {
        if let Some(ticket) = *place {
            let result = ready!(self.poll_reserve(place, waker, wakeups));
            self.end_batch(ticket);
            return Poll::Ready(result);
        }
        if count > self.capacity.max(1) {
            return Poll::Ready(Err(Closed));
        }
        if self.try_reserve_many(count)? {
            return Poll::Ready(Ok(()));
        }
        let ticket = *place.insert(self.sending.join((), waker));
        self.extras().batches.insert(ticket.number(), Batch { held: 0, missing: count - 1 });
        self.serve(wakeups);
        Poll::Pending
    }

    pub(in crate::sync::channel) fn poll_closed(
        &mut self,
        place: &mut Option<Ticket>,
        waker: &Waker,
        wakeups: &mut Wakeups,
    ) -> Poll<()> {
        if self.is_closed {
            return Poll::Ready(());
        }
        self.extras().closing.stay_in_line(place, waker, wakeups);
        Poll::Pending
    }

    pub(in crate::sync::channel) fn stop_awaiting_closed(
        &mut self,
        ticket: Ticket,
        wakeups: &mut Wakeups,
    ) {
        self.extras().closing.leave(ticket, wakeups);
    }
}
