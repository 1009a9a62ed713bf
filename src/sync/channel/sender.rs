use super::super::wait_queue::Ticket;
use super::state::{Closed, increment};
use super::{Reservation, SendError, SendTimeoutError, Shared, TrySendError};
use crate::machine::{Coop, assert_may_block, block_on};
use crate::time::timeout;
use crate::trace::{Event, ResourceKind};
use std::fmt;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Poll, Waker, ready};
use std::time::Duration;

/// The sending end of a [`channel`](super::channel). Dropping the last one closes the channel.
pub struct Sender<T>(pub(super) Shared<T>);

/// A place in the line of senders.
pub(super) struct Place<'a, T> {
    sender: &'a Sender<T>,
    ticket: Option<Ticket>,
    coop: Coop,
}

/// A place among those who wait for the channel to close.
struct Closing<'a, T> {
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

    /// Like [`send`](Self::send), but waits at most `duration` for room.
    ///
    /// # Errors
    /// If the time is up or the channel is closed. The error has the message.
    pub async fn send_timeout(
        &self,
        message: T,
        duration: Duration,
    ) -> Result<(), SendTimeoutError<T>> {
        match timeout(duration, self.reserve()).await {
            Ok(Ok(room)) => room.send(message),
            Ok(Err(SendError(()))) => return Err(SendTimeoutError::Closed(message)),
            Err(_) => return Err(SendTimeoutError::Timeout(message)),
        }
        Ok(())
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

    /// tokio's name for [`send_blocking`](Self::send_blocking).
    #[track_caller]
    pub fn blocking_send(&self, message: T) -> Result<(), SendError<T>> {
        self.send_blocking(message)
    }

    /// Waits until the channel [is closed](Self::is_closed). Cancelling it has no effect.
    pub fn closed(&self) -> impl Future<Output = ()> {
        let mut closing = Closing { sender: self, ticket: None, coop: Coop::default() };
        poll_fn(move |cx| closing.poll(cx.waker()))
    }

    /// For how many messages there is room at this moment.
    pub fn capacity(&self) -> usize {
        self.0.with(|state, _| state.room())
    }

    /// The capacity that the channel was made with.
    pub fn max_capacity(&self) -> usize {
        self.0.with(|state, _| state.capacity)
    }

    /// Whether both are of one channel.
    pub fn same_channel(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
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

impl<'a, T> Place<'a, T> {
    #[inline]
    pub(super) fn new(sender: &'a Sender<T>) -> Self {
        Self { sender, ticket: None, coop: Coop::default() }
    }

    #[inline]
    fn poll_proceed(&mut self, waker: &Waker) -> Poll<()> {
        self.coop.poll_in_queue(waker, || {
            self.ticket.take().into_iter().for_each(|it| self.sender.withdraw(it))
        })
    }

    /// Once it is ready, the room is the caller's to use or to give back.
    pub(super) fn poll_many(&mut self, count: usize, waker: &Waker) -> Poll<Result<(), Closed>> {
        ready!(self.poll_proceed(waker));
        let Sender(shared) = self.sender;
        let poll = shared.with(|state, wakeups| {
            state.poll_reserve_many(&mut self.ticket, count, waker, wakeups)
        });
        Event::after_try(poll, ResourceKind::Send, &**shared)
    }
}

impl<T> Closing<'_, T> {
    fn poll(&mut self, waker: &Waker) -> Poll<()> {
        ready!(self.coop.poll_proceed(waker));
        let Sender(shared) = self.sender;
        let poll =
            shared.with(|state, wakeups| state.poll_closed(&mut self.ticket, waker, wakeups));
        Event::after_try(poll, ResourceKind::Closing, &**shared)
    }
}

impl<T> Drop for Closing<'_, T> {
    fn drop(&mut self) {
        if let Some(ticket) = self.ticket {
            Event::give_up(ResourceKind::Closing, &*self.sender.0);
            self.sender.0.with(|state, wakeups| state.stop_awaiting_closed(ticket, wakeups));
        }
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
        self.0.with(|state, _| increment(&mut state.senders));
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
