//! Waiting for a thread's value.

use super::raw::{Canceller, Claim};
use super::{assert_may_block, block_on};
use crate::trace::{JoinError, ThreadId};
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};

/// The right to a thread's value. Dropping it detaches the thread, which runs on.
///
/// Awaiting it, or `&mut` it, is the same as awaiting its [`join`](Self::join).
///
/// A panic that nobody joins is reported: on standard error, or to the runtime's
/// [`on_unjoined_failure`](crate::schedulers::Builder::on_unjoined_failure).
pub struct JoinHandle<T>(pub(crate) Claim<T>);

impl<T> JoinHandle<T> {
    /// Waits for the thread to end. Dropping the future detaches the thread.
    ///
    /// This needs no runtime: any executor can await it.
    ///
    /// ```
    /// unspool::run(async {
    ///     let child = unspool::fork(async { 6 * 7 }).await;
    ///     assert_eq!(child.join().await.unwrap(), 42);
    /// });
    /// ```
    pub fn join(self) -> Join<T> {
        Join(self.0)
    }

    /// Blocks this OS thread until the thread ends. It is for code outside the runtime, and for
    /// blocking jobs.
    ///
    /// # Panics
    /// If it would block a worker.
    #[track_caller]
    pub fn join_blocking(self) -> Result<T, JoinError> {
        if !self.is_finished() {
            assert_may_block();
        }
        block_on(self.join())
    }

    /// [Cancels](crate::cancel) the thread, whatever it waits for. Joining it waits for its
    /// clean-up, and then gives an error that [says so](JoinError::is_cancelled), or its value if
    /// it finished first. One that has not started never does, so no clean-up in it runs either.
    ///
    /// This reaches the threads of its [scopes](crate::cancel::scope), but not those that it has
    /// merely forked. A [`Token`](crate::cancel::Token) reaches both.
    ///
    /// ```
    /// unspool::run(async {
    ///     let child = unspool::fork(std::future::pending::<()>()).await;
    ///     child.cancel();
    ///     assert!(child.join().await.unwrap_err().is_cancelled());
    /// });
    /// ```
    #[doc(alias = "abort")]
    pub fn cancel(&self) {
        self.0.cancel();
    }

    /// A handle that can cancel the thread but not join it, and that can be cloned.
    #[doc(alias = "abort_handle")]
    pub fn cancel_handle(&self) -> CancelHandle {
        CancelHandle(self.0.canceller())
    }

    /// The thread's identity, which no other thread gets while this handle has it. `None` once the
    /// handle has given the thread's value.
    pub fn id(&self) -> Option<ThreadId> {
        self.0.address().map(ThreadId)
    }

    /// Whether the thread has ended, so that joining it would not wait.
    pub fn is_finished(&self) -> bool {
        self.0.has_ended()
    }

    /// Wakes `waker` when the thread ends, or now if it has. This is how a scheduler's loop learns
    /// that its main thread is over. A later call, or a join, takes the waker's place.
    pub fn wake_when_finished(&mut self, waker: &Waker) {
        if !self.0.wake_at_end(waker) {
            waker.wake_by_ref();
        }
    }
}

impl<T> Future for JoinHandle<T> {
    type Output = Result<T, JoinError>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.0.poll(cx.waker())
    }
}

impl<T> fmt::Debug for JoinHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JoinHandle").field("is_finished", &self.is_finished()).finish()
    }
}

/// The right to cancel a thread, from [`JoinHandle::cancel_handle`]. Dropping it does nothing.
///
/// ```
/// unspool::run(async {
///     let child = unspool::fork(std::future::pending::<()>()).await;
///     let stop = child.cancel_handle();
///     unspool::fork(async move { stop.cancel() }).await;
///     assert!(child.await.unwrap_err().is_cancelled());
/// });
/// ```
#[derive(Clone)]
#[doc(alias = "AbortHandle")]
pub struct CancelHandle(Option<Canceller>);

impl CancelHandle {
    /// Does [`JoinHandle::cancel`].
    #[doc(alias = "abort")]
    pub fn cancel(&self) {
        self.0.as_ref().inspect(|thread| thread.cancel());
    }

    /// Whether the thread has ended.
    pub fn is_finished(&self) -> bool {
        self.0.as_ref().is_none_or(Canceller::has_ended)
    }

    /// The [`id`](JoinHandle::id) of the join handle that this was made from. No other thread gets
    /// it while this exists.
    pub fn id(&self) -> Option<ThreadId> {
        self.0.as_ref().map(|thread| ThreadId(thread.address()))
    }
}

impl fmt::Debug for CancelHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CancelHandle").field("is_finished", &self.is_finished()).finish()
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
