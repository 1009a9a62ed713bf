//! Waiting for a thread's value.

use super::JoinError;
use super::raw::Claim;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

/// The right to a thread's value. Dropping it detaches the thread, which runs on.
///
/// A panic that nobody joins is reported: on standard error, or to the runtime's
/// [`on_unjoined_failure`](crate::schedulers::Builder::on_unjoined_failure).
pub struct JoinHandle<T>(pub(super) Claim<T>);

impl<T> JoinHandle<T> {
    /// Waits for the thread to end. Dropping the future detaches the thread.
    ///
    /// This needs no runtime: any executor can await it.
    pub fn join(self) -> Join<T> {
        Join(self.0)
    }

    /// Blocks this OS thread until the thread ends. For synchronous code: inside a thread it would
    /// block the worker.
    pub fn join_blocking(mut self) -> Result<T, JoinError> {
        struct Unpark(std::thread::Thread);

        impl Wake for Unpark {
            fn wake(self: Arc<Self>) {
                self.0.unpark();
            }
        }

        let waker = Waker::from(Arc::new(Unpark(std::thread::current())));
        loop {
            match self.0.poll(&waker) {
                Poll::Ready(outcome) => return outcome,
                Poll::Pending => std::thread::park(),
            }
        }
    }

    /// Whether the thread has ended, so that joining it would not wait.
    pub fn is_finished(&self) -> bool {
        self.0.has_ended()
    }
}

impl<T> fmt::Debug for JoinHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JoinHandle").field("is_finished", &self.is_finished()).finish()
    }
}

/// The future of [`JoinHandle::join`].
#[must_use = "futures do nothing unless awaited"]
pub struct Join<T>(Claim<T>);

impl<T> Future for Join<T> {
    type Output = Result<T, JoinError>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.0.poll(cx.waker())
    }
}

impl<T> fmt::Debug for Join<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Join").finish_non_exhaustive()
    }
}
