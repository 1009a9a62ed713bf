//! Room that is set aside before its message exists.

use super::sender::Place;
use super::state::Closed;
use super::{SendError, Sender, TrySendError};
use std::fmt;
use std::future::poll_fn;
use std::iter::FusedIterator;

/// Room for one message, from [`Sender::reserve`]. Dropping it gives the room back.
#[must_use = "dropping a reservation gives the room back"]
pub struct Reservation<'a, T>(pub(super) &'a Sender<T>);

/// Room for several messages, from [`Sender::reserve_many`]. Dropping it gives the rest back.
#[must_use = "dropping reservations gives the room back"]
pub struct Reservations<'a, T> {
    sender: &'a Sender<T>,
    count: usize,
}

/// A [`Reservation`] that owns its sender, from [`Sender::reserve_owned`].
#[must_use = "dropping a reservation gives the room back"]
pub struct OwnedReservation<T>(Option<Sender<T>>);

impl<T> Sender<T> {
    /// Waits in one line with other senders for room for `count` messages, and sets it aside. Room
    /// is held for it as it comes free, and given back if the wait is cancelled.
    ///
    /// # Errors
    /// If the channel is closed, or could never hold that many.
    pub fn reserve_many(
        &self,
        count: usize,
    ) -> impl Future<Output = Result<Reservations<'_, T>, SendError<()>>> {
        let mut place = Place::new(self);
        poll_fn(move |cx| {
            let poll = place.poll_many(count, cx.waker()).map_err(|Closed| SendError(()));
            poll.map_ok(|()| Reservations { sender: self, count })
        })
    }

    /// Like [`reserve`](Self::reserve), for a reservation that borrows nothing. Cancelling it drops
    /// this sender.
    pub async fn reserve_owned(self) -> Result<OwnedReservation<T>, SendError<()>> {
        std::mem::forget(self.reserve().await?);
        Ok(OwnedReservation(Some(self)))
    }

    /// Like [`reserve`](Self::reserve), if that would not wait.
    ///
    /// # Errors
    /// If the channel is full or closed.
    pub fn try_reserve(&self) -> Result<Reservation<'_, T>, TrySendError<()>> {
        std::mem::forget(self.try_reserve_many(1)?);
        Ok(Reservation(self))
    }

    /// Like [`reserve_many`](Self::reserve_many), if that would not wait.
    ///
    /// # Errors
    /// If the channel has less room, or is closed.
    pub fn try_reserve_many(&self, count: usize) -> Result<Reservations<'_, T>, TrySendError<()>> {
        match self.0.with(|state, _| state.try_reserve_many(count)) {
            Ok(true) => Ok(Reservations { sender: self, count }),
            Ok(false) => Err(TrySendError::Full(())),
            Err(Closed) => Err(TrySendError::Closed(())),
        }
    }

    /// Like [`reserve_owned`](Self::reserve_owned), if that would not wait.
    ///
    /// # Errors
    /// If the channel is full or closed. The error has this sender.
    pub fn try_reserve_owned(self) -> Result<OwnedReservation<T>, TrySendError<Self>> {
        match self.try_reserve().map(std::mem::forget) {
            Ok(()) => Ok(OwnedReservation(Some(self))),
            Err(TrySendError::Full(())) => Err(TrySendError::Full(self)),
            Err(TrySendError::Closed(())) => Err(TrySendError::Closed(self)),
        }
    }
}

impl<T> Reservation<'_, T> {
    /// Sends, even if the channel has been closed since. If the receivers are gone, the message is
    /// dropped.
    pub fn send(self, message: T) {
        let Sender(shared) = std::mem::ManuallyDrop::new(self).0;
        let unheard = shared.with(|state, wakeups| {
            state.commit(message, wakeups);
            (state.receivers == 0).then(|| state.take_all())
        });
        drop(unheard);
    }
}

impl<T> OwnedReservation<T> {
    /// Sends as [`Reservation::send`] does, and returns the sender.
    pub fn send(self, message: T) -> Sender<T> {
        self.finish(|reservation| reservation.send(message))
    }

    /// Gives the room back, and returns the sender.
    pub fn release(self) -> Sender<T> {
        self.finish(|reservation| drop(reservation))
    }

    /// Whether both are of one channel.
    pub fn same_channel(&self, other: &Self) -> bool {
        other.0.as_ref().is_some_and(|sender| self.same_channel_as_sender(sender))
    }

    /// Whether it is of that sender's channel.
    pub fn same_channel_as_sender(&self, sender: &Sender<T>) -> bool {
        self.0.as_ref().is_some_and(|own| own.same_channel(sender))
    }

    fn finish(mut self, spend: impl FnOnce(Reservation<'_, T>)) -> Sender<T> {
        let sender = self.0.take().expect("only this takes the sender");
        spend(Reservation(&sender));
        sender
    }
}

impl<'a, T> Iterator for Reservations<'a, T> {
    type Item = Reservation<'a, T>;

    fn next(&mut self) -> Option<Self::Item> {
        self.count = self.count.checked_sub(1)?;
        Some(Reservation(self.sender))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.count, Some(self.count))
    }
}

impl<T> ExactSizeIterator for Reservations<'_, T> {}
impl<T> FusedIterator for Reservations<'_, T> {}

impl<T> Drop for Reservation<'_, T> {
    fn drop(&mut self) {
        self.0.0.with(|state, wakeups| state.unreserve(wakeups));
    }
}

impl<T> Drop for Reservations<'_, T> {
    fn drop(&mut self) {
        if self.count > 0 {
            self.sender.0.with(|state, wakeups| state.unreserve_many(self.count, wakeups));
        }
    }
}

impl<T> Drop for OwnedReservation<T> {
    fn drop(&mut self) {
        drop(self.0.as_ref().map(Reservation));
    }
}

impl<T> fmt::Debug for Reservation<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reservation").finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for Reservations<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reservations").field("count", &self.count).finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for OwnedReservation<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OwnedReservation").finish_non_exhaustive()
    }
}
