use super::super::wait_queue::Ticket;
use super::state::{Closed, increment};
use super::{RecvError, Shared, TryRecvError};
use crate::machine::{Coop, assert_may_block, block_on};
use crate::trace::{Event, ResourceKind};
use futures_core::Stream;
use std::borrow::Borrow;
use std::fmt;
use std::future::poll_fn;
use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

/// The receiving end of a [`channel`](super::channel). Dropping the last one closes the channel,
/// and drops the messages in it.
pub struct Receiver<T>(pub(super) Shared<T>);

/// A [`Receiver`] as a [`Stream`], which ends when the channel is closed and empty.
///
/// Once it has been pending it is in line, and a message may be set aside for it until it is polled
/// again or dropped.
#[must_use = "streams do nothing unless polled"]
pub struct Messages<T>(Place<T, Receiver<T>>);

/// A place in the line of receivers.
pub(in crate::sync) struct Place<T, R: Borrow<Receiver<T>>> {
    pub(in crate::sync) receiver: R,
    ticket: Option<Ticket>,
    coop: Coop,
    message: PhantomData<fn() -> T>,
}

impl<T> Receiver<T> {
    /// Waits for the oldest message. Receivers get them in the order in which they began to wait.
    ///
    /// If it is cancelled, it has taken no message.
    ///
    /// # Errors
    /// If the channel is closed and empty.
    #[inline]
    pub fn recv(&self) -> impl Future<Output = Result<T, RecvError>> {
        let mut place = Place::<T, _>::new(self);
        poll_fn(move |cx| place.poll(cx))
    }

    /// Waits for a message as [`recv`](Self::recv) does, and adds it to `buffer` with as many more
    /// as are there, up to `limit` in all. If it is cancelled, it has taken no message.
    ///
    /// It returns how many it has added. That is zero only if the channel is closed and empty, or
    /// `limit` is zero.
    pub fn recv_many(&self, buffer: &mut Vec<T>, limit: usize) -> impl Future<Output = usize> {
        let mut place = Place::<T, _>::new(self);
        poll_fn(move |cx| place.poll_many(cx, buffer, limit))
    }

    /// Receives, if that would not wait. Any OS thread may call this. A rendezvous is always empty
    /// to it, because a sender needs a receiver that waits.
    ///
    /// # Errors
    /// If the channel has no message, or only those that waiting receivers are due.
    pub fn try_recv(&self) -> Result<T, TryRecvError> {
        let message = self.0.with(|state, wakeups| state.try_take(wakeups));
        message.map_err(|Closed| TryRecvError::Closed)?.ok_or(TryRecvError::Empty)
    }

    /// Like [`recv`](Self::recv), for a plain OS thread, which it blocks.
    ///
    /// # Panics
    /// In a thread that is on a worker.
    #[track_caller]
    pub fn recv_blocking(&self) -> Result<T, RecvError> {
        assert_may_block();
        block_on(self.recv())
    }

    /// Like [`recv_many`](Self::recv_many), for a plain OS thread, which it blocks.
    ///
    /// # Panics
    /// In a thread that is on a worker.
    #[track_caller]
    pub fn blocking_recv_many(&self, buffer: &mut Vec<T>, limit: usize) -> usize {
        assert_may_block();
        block_on(self.recv_many(buffer, limit))
    }

    /// Makes every send fail from now on. The messages that are there can still be received.
    pub fn close(&self) {
        self.0.with(|state, wakeups| state.close(wakeups));
    }

    /// Whether the senders are gone, or a receiver has closed the channel. Messages may be left.
    pub fn is_closed(&self) -> bool {
        self.0.with(|state, _| state.is_closed)
    }

    /// For how many messages there is room at this moment.
    pub fn capacity(&self) -> usize {
        self.0.with(|state, _| state.room())
    }

    /// The capacity that the channel was made with.
    pub fn max_capacity(&self) -> usize {
        self.0.with(|state, _| state.capacity)
    }

    /// How many messages are in the channel at this moment.
    pub fn len(&self) -> usize {
        self.0.with(|state, _| state.len())
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The messages, as a stream.
    pub fn into_stream(self) -> Messages<T> {
        Messages(Place::new(self))
    }

    #[cold]
    #[inline(never)]
    fn withdraw(&self, ticket: Ticket) {
        Event::give_up(ResourceKind::Receive, &*self.0);
        self.0.with(|state, wakeups| state.withdraw_receiver(ticket, wakeups));
    }
}

impl<T, R: Borrow<Receiver<T>>> Place<T, R> {
    #[inline]
    pub(in crate::sync) fn new(receiver: R) -> Self {
        Self { receiver, ticket: None, coop: Coop::default(), message: PhantomData }
    }

    #[inline]
    fn poll_proceed(&mut self, cx: &Context<'_>) -> Poll<()> {
        let leave =
            || self.ticket.take().into_iter().for_each(|it| self.receiver.borrow().withdraw(it));
        self.coop.poll_in_queue(cx.waker(), leave)
    }

    #[inline]
    pub(in crate::sync) fn poll(&mut self, cx: &Context<'_>) -> Poll<Result<T, RecvError>> {
        ready!(self.poll_proceed(cx));
        let Receiver(shared) = self.receiver.borrow();
        let poll =
            shared.with(|state, wakeups| state.poll_take(&mut self.ticket, cx.waker(), wakeups));
        Event::after_try(poll, ResourceKind::Receive, &**shared).map_err(|Closed| RecvError)
    }

    pub(in crate::sync) fn poll_many(
        &mut self,
        cx: &Context<'_>,
        buffer: &mut Vec<T>,
        limit: usize,
    ) -> Poll<usize> {
        ready!(self.poll_proceed(cx));
        let Receiver(shared) = self.receiver.borrow();
        let poll = shared.with(|state, wakeups| {
            let Some(more) = limit.checked_sub(1) else { return Poll::Ready(0) };
            state.poll_take(&mut self.ticket, cx.waker(), wakeups).map(|first| {
                let Ok(first) = first else { return 0 };
                buffer.push(first);
                1 + state.take_many(buffer, more, wakeups)
            })
        });
        Event::after_try(poll, ResourceKind::Receive, &**shared)
    }

    /// Takes a message without waiting, even one that has been set aside for this place.
    pub(in crate::sync) fn try_take(&mut self) -> Result<T, TryRecvError> {
        let Receiver(shared) = self.receiver.borrow();
        let message = shared.with(|state, wakeups| state.try_take_at(&mut self.ticket, wakeups));
        message.map_err(|Closed| TryRecvError::Closed)?.ok_or(TryRecvError::Empty)
    }

    /// Gives up the place, so that a wait which has one of its own is first in line.
    #[inline]
    pub(in crate::sync) fn leave(&mut self) -> &Receiver<T> {
        if let Some(ticket) = self.ticket.take() {
            self.receiver.borrow().withdraw(ticket);
        }
        self.receiver.borrow()
    }
}

impl<T, R: Borrow<Receiver<T>>> Drop for Place<T, R> {
    #[inline]
    fn drop(&mut self) {
        if let Some(ticket) = self.ticket {
            self.receiver.borrow().withdraw(ticket);
        }
    }
}

impl<T> Stream for Messages<T> {
    type Item = T;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<T>> {
        self.0.poll(cx).map(Result::ok)
    }
}

impl<T> Clone for Receiver<T> {
    fn clone(&self) -> Self {
        self.0.with(|state, _| increment(&mut state.receivers));
        Self(Arc::clone(&self.0))
    }
}

impl<T> Drop for Receiver<T> {
    fn drop(&mut self) {
        let unheard = self.0.with(|state, wakeups| {
            state.receivers -= 1;
            (state.receivers == 0).then(|| {
                state.close(wakeups);
                state.take_all()
            })
        });
        drop(unheard);
    }
}

impl<T> fmt::Debug for Receiver<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receiver").field("len", &self.len()).finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for Messages<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Messages").field(&self.0.receiver).finish()
    }
}
