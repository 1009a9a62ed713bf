//! A place for one waker.

use std::cell::Cell;
use std::task::{Context, Waker};

/// Wakes the one future that waits for something.
#[derive(Default)]
pub(crate) struct Waiter(Cell<Option<Waker>>);

impl Waiter {
    pub(crate) fn register(&self, cx: &Context<'_>) {
        let kept = self.0.take().filter(|old| old.will_wake(cx.waker()));
        self.0.set(kept.or_else(|| Some(cx.waker().clone())));
    }

    pub(crate) fn wake(&self) {
        if let Some(waker) = self.0.take() {
            waker.wake();
        }
    }
}
