//! A value whose drop can be waited for.

use crate::primitives::{Mutex, lock};
use std::future::poll_fn;
use std::sync::{Arc, Weak};
use std::task::{Poll, Waker};

pub(super) struct Token(#[expect(dead_code, reason = "it is only dropped")] Arc<WakeOnDrop>);

pub(super) struct Watch(Weak<WakeOnDrop>);

#[derive(Default)]
struct WakeOnDrop(Mutex<Option<Waker>>);

pub(super) fn new() -> (Token, Watch) {
    let shared = Arc::default();
    let watch = Watch(Arc::downgrade(&shared));
    (Token(shared), watch)
}

impl Watch {
    pub(super) async fn dropped(&self) {
        poll_fn(|cx| {
            let Some(shared) = self.0.upgrade() else { return Poll::Ready(()) };
            *lock(&shared.0) = Some(cx.waker().clone());
            Poll::Pending
        })
        .await;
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
