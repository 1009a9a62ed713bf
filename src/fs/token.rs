//! Keeping operations in order, even those that were abandoned.

use crate::primitives::{Mutex, lock};
use std::future::poll_fn;
use std::sync::{Arc, Weak};
use std::task::{Poll, Waker};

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
        poll_fn(|cx| {
            let Some(shared) = self.0.upgrade() else { return Poll::Ready(()) };
            *lock(&shared.0) = Some(cx.waker().clone());
            Poll::Pending
        })
        .await;
        let shared = Arc::default();
        self.0 = Arc::downgrade(&shared);
        Token(shared)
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
