//! Polling this crate's futures where no thread runs.

use crate::Thread;
use crate::machine::{Step, Unseen};
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};

/// Lets another executor poll sockets, files and timers: runs `poll` as if it were a thread's step,
/// and returns what that step asked of a scheduler.
///
/// A thread must then await the [`Captured`] calls. Their wakers are those that `poll` used. To
/// make a socket or to open a file, `poll` also needs a world, from
/// [`Handle::enter`](crate::Handle::enter).
///
/// ```
/// use std::task::{Context, Waker};
///
/// let (sender, receiver) = std::sync::mpsc::channel();
/// let mut job = Box::pin(unspool::blio(move || sender.send(7)));
/// let mut cx = Context::from_waker(Waker::noop());
/// let (poll, calls) = unspool::future::capture(|| job.as_mut().poll(&mut cx));
/// assert!(poll.is_pending());
///
/// let runtime = unspool::Runtime::builder().start()?;
/// runtime.handle().fork(calls);
/// assert_eq!(receiver.recv(), Ok(7));
/// # std::io::Result::Ok(())
/// ```
pub fn capture<R>(poll: impl FnOnce() -> R) -> (R, Captured) {
    let step = async { (poll(), Captured(Step::with("`capture`", Step::take_unseen))) };
    let outcome = Thread::scoped(step, |thread, _| drop(thread.force_within(u8::MAX)));
    outcome.unwrap_or_else(|error| error.resume_unwind())
}

/// The forks, jobs, operations and waits of a [`capture`]. Awaiting it makes them nodes of the
/// awaiting thread, and does not wait for their ends.
#[must_use = "the captured futures are never woken unless a thread awaits this"]
pub struct Captured(Unseen);

impl Captured {
    /// Whether nothing was asked for.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl Future for Captured {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        if self.is_empty() {
            return Poll::Ready(());
        }
        Step::with("`Captured`", |step| step.ask_unseen(&mut self.0));
        // A thread that ended in this step would have its waits turned down.
        Step::ask_yield(cx.waker());
        Poll::Pending
    }
}

impl fmt::Debug for Captured {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Captured").field("is_empty", &self.is_empty()).finish()
    }
}
