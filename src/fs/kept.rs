//! A future that a poll-based call keeps from one poll to the next.

use std::pin::Pin;
use std::sync::{Mutex, PoisonError};
use std::task::{Context, Poll, ready};

type Boxed<T> = Pin<Box<dyn Future<Output = T> + Send>>;

/// The mutex is never locked. It makes the owner `Sync`.
pub(super) struct Kept<T>(Mutex<Option<Boxed<T>>>);

impl<T> Default for Kept<T> {
    fn default() -> Self {
        Self(Mutex::new(None))
    }
}

impl<T> Kept<T> {
    pub(super) fn set(&mut self, future: impl Future<Output = T> + Send + 'static) {
        *self.slot() = Some(Box::pin(future));
    }

    pub(super) fn clear(&mut self) {
        *self.slot() = None;
    }

    /// Ready with `None` if there is no future. One that finishes or panics is dropped.
    pub(super) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Option<T>> {
        let Some(mut future) = self.slot().take() else { return Poll::Ready(None) };
        let poll = future.as_mut().poll(cx);
        if poll.is_pending() {
            *self.slot() = Some(future);
        }
        Poll::Ready(Some(ready!(poll)))
    }

    fn slot(&mut self) -> &mut Option<Boxed<T>> {
        self.0.get_mut().unwrap_or_else(PoisonError::into_inner)
    }
}
