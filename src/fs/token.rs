//! Keeping operations in order, even those that were abandoned.

use crate::primitives::{Mutex, lock};
use std::future::poll_fn;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Waker};

/// An operation holds it, and so drops it when it is certainly over.
pub(super) struct Token(#[expect(dead_code, reason = "it is only dropped")] Arc<WakeOnDrop>);

/// Gives out one token at a time.
#[derive(Default)]
pub(super) struct Sequence(Weak<WakeOnDrop>);

#[derive(Default)]
struct WakeOnDrop(Mutex<Option<Waker>>);

impl Sequence {
    /// Waits until the last token has been dropped.
    pub(super) async fn next(&mut self) -> Token {
        poll_fn(|cx| self.poll_next(cx)).await
    }

    pub(super) fn poll_next(&mut self, cx: &Context<'_>) -> Poll<Token> {
        if let Some(shared) = self.0.upgrade() {
            *lock(&shared.0) = Some(cx.waker().clone());
            return Poll::Pending;
        }
        let shared = Arc::default();
        self.0 = Arc::downgrade(&shared);
        Poll::Ready(Token(shared))
    }
}

impl Drop for WakeOnDrop {
    fn drop(&mut self) {
        let waker = lock(&self.0).take();
        if let Some(waker) = waker {
            waker.wake();
        }
    }
}
