use super::super::wait_queue::Ticket;
use super::state::Closed;
use super::{SendError, Shared, TrySendError};
use crate::machine::{Coop, assert_may_block, block_on};
use crate::trace::{Event, ResourceKind};
use std::fmt;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Poll, Waker, ready};

/// The sending end of a [`channel`](super::channel). Dropping the last one closes the channel.
pub struct Sender<T>(pub(super) Shared<T>);

/// Room for one message, from [`Sender::reserve`]. Dropping it gives the room back.
#[must_use = "dropping a reservation gives the room back"]
pub struct Reservation<'a, T>(&'a Sender<T>);

/// A place in the line of senders.
struct Place<'a, T> {
    sender: &'a Sender<T>,
    ticket: Option<Ticket>,
    coop: Coop,
}

impl<T> Sender<T> {
    /// Waits for room, and sends. Senders get room in the order in which they began to wait.
    ///
    /// If it is cancelled the message has not been sent, and is dropped with the future. To keep it
    /// through a `select`, use [`reserve`](Self::reserve).
    ///
    /// # Errors
    /// If the channel is closed. The error has the message.
    #[inline]
    pub fn send(&self, message: T) -> impl Future<Output = Result<(), SendError<T>>> {
        let (mut place, mut message) = (Place::new(self), Some(message));
        poll_fn(move |cx| {
            // Or the closure would take copies of its fields, and leave its destructor behind.
            let place = &mut place;
            ready!(place.poll_proceed(cx.waker()));
            let poll = place.sender.0.with(|state, wakeups| {
                let mut unsent = message.take().expect("polled after it had finished");
                if place.ticket.is_none() {
                    let Err(refused) = state.try_put(unsent, wakeups) else {
                        return Poll::Ready(Ok(()));
                    };
                    unsent = refused;
                }
                match state.poll_reserve(&mut place.ticket, cx.waker(), wakeups) {
                    Poll::Ready(Ok(())) => {
                        state.commit(unsent, wakeups);
                        Poll::Ready(Ok(()))
                    }
                    Poll::Ready(Err(Closed)) => Poll::Ready(Err(SendError(unsent))),
                    Poll::Pending => {
                        message = Some(unsent);
                        Poll::Pending
                    }
                }
            });
            Event::after_try(poll, ResourceKind::Send, &*place.sender.0)
        })
    }

    /// Waits for room as [`send`](Self::send) does, and sets it aside. Cancelling it has no effect.
    ///
    /// ```
    /// use unspool::{select, sync::channel};
    ///
    /// unspool::run(async {
    ///     let ((left, _busy), (right, receiver)) = (channel(0), channel(1));
    ///     let message = String::from("to whichever has room");
    ///     select! {
    ///         room = left.reserve() => room.unwrap().send(message),
    ///         room = right.reserve() => room.unwrap().send(message),
    ///     }
    ///     assert_eq!(receiver.len(), 1);
    /// });
    /// ```
    ///
    /// # Errors
    /// If the channel is closed.
    pub fn reserve(&self) -> impl Future<Output = Result<Reservation<'_, T>, SendError<()>>> {
        let mut place = Place::new(self);
        poll_fn(move |cx| {
            ready!(place.poll_proceed(cx.waker()));
            let Place { sender, ticket, .. } = &mut place;
            let poll =
                sender.0.with(|state, wakeups| state.poll_reserve(ticket, cx.waker(), wakeups));
            Event::after_try(poll, ResourceKind::Send, &*sender.0)
                .map(|room| room.map(|()| Reservation(sender)).map_err(|Closed| SendError(())))
        })
    }

    /// Sends, if that would not wait. Any OS thread may call this.
    ///
    /// # Errors
    /// If the channel is full or closed. The error has the message.
    pub fn try_send(&self, message: T) -> Result<(), TrySendError<T>> {
        self.0.with(|state, wakeups| {
            let refusal = if state.is_closed { TrySendError::Closed } else { TrySendError::Full };
            state.try_put(message, wakeups).map_err(refusal)
        })
    }

    /// Like [`send`](Self::send), for a plain OS thread, which it blocks.
    ///
    /// # Panics
    /// In a thread that is on a worker.
    #[track_caller]
    pub fn send_blocking(&self, message: T) -> Result<(), SendError<T>> {
        assert_may_block();
        block_on(self.send(message))
    }

    /// Whether sends fail, because the receivers are gone or one has closed the channel.
    pub fn is_closed(&self) -> bool {
        self.0.with(|state, _| state.is_closed)
    }

    #[cold]
    #[inline(never)]
    fn withdraw(&self, ticket: Ticket) {
        Event::give_up(ResourceKind::Send, &*self.0);
        self.0.with(|state, wakeups| state.withdraw_sender(ticket, wakeups));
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

impl<T> Drop for Reservation<'_, T> {
    fn drop(&mut self) {
        self.0.0.with(|state, wakeups| state.unreserve(wakeups));
    }
}

impl<'a, T> Place<'a, T> {
    #[inline]
    fn new(sender: &'a Sender<T>) -> Self {
        Self { sender, ticket: None, coop: Coop::default() }
    }

    #[inline]
    fn poll_proceed(&mut self, waker: &Waker) -> Poll<()> {
        self.coop.poll_in_queue(waker, || {
            self.ticket.take().into_iter().for_each(|it| self.sender.withdraw(it))
        })
    }
}

impl<T> Drop for Place<'_, T> {
    #[inline]
    fn drop(&mut self) {
        if let Some(ticket) = self.ticket {
            self.sender.withdraw(ticket);
        }
    }
}

impl<T> Clone for Sender<T> {
    fn clone(&self) -> Self {
        self.0.with(|state, _| state.senders += 1);
        Self(Arc::clone(&self.0))
    }
}

impl<T> Drop for Sender<T> {
    fn drop(&mut self) {
        self.0.with(|state, wakeups| {
            state.senders -= 1;
            if state.senders == 0 {
                state.close(wakeups);
            }
        });
    }
}

impl<T> fmt::Debug for Sender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sender").field("is_closed", &self.is_closed()).finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for Reservation<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reservation").finish_non_exhaustive()
    }
}
