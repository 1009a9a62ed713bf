use super::error::{RecvError, TryRecvError};
use super::raw::{End, RECEIVER};
use crate::machine::{Step, assert_may_block, block_on};
use crate::trace::{Event, ResourceKind};
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

/// The receiving end of a [`oneshot`](super) channel. Awaiting it gives the message, or an error if
/// none can come.
///
/// Await `&mut receiver` to keep the message through a cancellation. Polling it again once it has
/// given its result panics.
pub struct OneshotReceiver<T>(pub(super) Option<End<T, RECEIVER>>);

impl<T> OneshotReceiver<T> {
    /// Makes a send fail from now on. A message that was sent before can still be received.
    pub fn close(&mut self) {
        if let Some(end) = &mut self.0 {
            end.close();
        }
    }

    /// Receives, if that would not wait. Any OS thread may call this.
    ///
    /// # Errors
    /// If there is no message yet, none can come, or it has been received.
    pub fn try_recv(&mut self) -> Result<T, TryRecvError> {
        if self.0.as_ref().is_some_and(|end| !end.is_done()) {
            return Err(TryRecvError::Empty);
        }
        self.0.take().and_then(End::into_value).ok_or(TryRecvError::Closed)
    }

    /// Like awaiting it, for a plain OS thread, which it blocks.
    ///
    /// # Panics
    /// In a thread that is on a worker.
    #[track_caller]
    pub fn blocking_recv(self) -> Result<T, RecvError> {
        assert_may_block();
        block_on(self)
    }

    /// Whether no message is there to be received.
    pub fn is_empty(&self) -> bool {
        !self.0.as_ref().is_some_and(End::has_value)
    }

    /// Whether it has given its result, and must not be polled again.
    pub fn is_terminated(&self) -> bool {
        self.0.is_none()
    }
}

impl<T> Future for OneshotReceiver<T> {
    type Output = Result<T, RecvError>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let Self(place) = self.get_mut();
        let end = place.as_mut().expect("a oneshot receiver was polled after it had finished");
        ready!(end.poll_proceed(cx.waker()));
        if end.poll_done(cx.waker()).is_pending() {
            return Event::pending(ResourceKind::Oneshot, end.shared());
        }
        Poll::Ready(Step::spend(place.take().and_then(End::into_value).ok_or(RecvError)))
    }
}

impl<T> Drop for OneshotReceiver<T> {
    #[inline]
    fn drop(&mut self) {
        if let Some(end) = &self.0 {
            Event::give_up(ResourceKind::Oneshot, end.shared());
        }
    }
}

impl<T> fmt::Debug for OneshotReceiver<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receiver").field("is_empty", &self.is_empty()).finish_non_exhaustive()
    }
}
