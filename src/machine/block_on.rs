//! Waiting for a future on a plain OS thread.

use super::raw::running;
use super::step::{Entry, Step};
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

struct Unpark(std::thread::Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// Panics on a worker, where whoever is to end the caller's wait may be queued behind it.
#[track_caller]
pub(crate) fn assert_may_block() {
    assert!(
        running::address() == 0 || Step::is_on_the_pool(),
        "a `_blocking` call would block a worker: await its twin, or `detach` first"
    );
}

/// Runs a future that needs only a `Waker`. One that is ready at once costs no allocation.
pub(crate) fn block_on<F: Future>(future: F) -> F::Output {
    let mut future = pin!(future);
    let mut poll = |waker: &Waker| {
        Step::put_aside(Entry::default(), || future.as_mut().poll(&mut Context::from_waker(waker)))
    };
    if let Poll::Ready(output) = poll(Waker::noop()) {
        return output;
    }
    let waker = Waker::from(Arc::new(Unpark(std::thread::current())));
    loop {
        match poll(&waker) {
            Poll::Ready(output) => return output,
            Poll::Pending => std::thread::park(),
        }
    }
}
