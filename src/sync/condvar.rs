use super::MutexGuard;
use super::wait_queue::{Monitor, Ticket, WaitQueue};
use crate::primitives::const_fn;
use crate::sys::Cancellation;
use crate::time::{Elapsed, timeout};
use crate::trace::{Event, ResourceKind};
use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;
use std::{fmt, io};

/// Lets threads wait for a change to what a [`Mutex`](super::Mutex) guards, or be interrupted in
/// any other wait.
///
/// Waiters are notified in order. One that is cancelled after [`notify_one`](Self::notify_one)
/// chose it passes the notification on.
///
/// ```
/// use unspool::sync::{Condvar, Mutex};
///
/// unspool::run(async {
///     let (count, changed) = (Mutex::new(0), Condvar::new());
///     let wait = async { *changed.wait_while(count.lock().await, |count| *count == 0).await };
///     let change = async {
///         *count.lock().await = 7;
///         changed.notify_one();
///     };
///     assert_eq!(unspool::join!(wait, change).0, 7);
/// });
/// ```
pub struct Condvar(Monitor<WaitQueue<Chosen>>);

/// Whether a waiter was notified alone.
type Chosen = bool;

/// A place in a [`Condvar`]'s line.
struct Waiter<'a> {
    condvar: &'a Condvar,
    ticket: Option<Ticket>,
}

impl Condvar {
    const_fn! {
        /// Makes a condition variable with no waiters.
        pub fn new() -> Self {
            Self(Monitor::new(WaitQueue::new()))
        }
    }

    /// Unlocks, waits to be notified, and locks again. No notification is missed in between, but
    /// the condition may have changed again, so check it in a loop.
    ///
    /// Cancelling it leaves the mutex unlocked.
    pub async fn wait<'a, T: ?Sized>(&self, guard: MutexGuard<'a, T>) -> MutexGuard<'a, T> {
        let mut waiter = self.join();
        let mutex = guard.unlock();
        poll_fn(|cx| waiter.poll(cx)).await;
        let guard = mutex.lock().await;
        waiter.leave(false);
        guard
    }

    /// [Waits](Self::wait) for as long as `condition` holds.
    pub async fn wait_while<'a, T: ?Sized>(
        &self,
        mut guard: MutexGuard<'a, T>,
        mut condition: impl FnMut(&mut T) -> bool,
    ) -> MutexGuard<'a, T> {
        while condition(&mut guard) {
            guard = self.wait(guard).await;
        }
        guard
    }

    /// Like [`wait`](Self::wait), for at most `duration`. It locks again even if the time is up.
    pub async fn wait_timeout<'a, T: ?Sized>(
        &self,
        guard: MutexGuard<'a, T>,
        duration: Duration,
    ) -> (MutexGuard<'a, T>, Result<(), Elapsed>) {
        let mut waiter = self.join();
        let mutex = guard.unlock();
        let outcome = timeout(duration, poll_fn(|cx| waiter.poll(cx))).await;
        if outcome.is_err() {
            waiter.leave(true);
        }
        let guard = mutex.lock().await;
        waiter.leave(false);
        (guard, outcome)
    }

    /// Runs `future`, such as a sleep or a read, and [cancels](crate::cancel) it if this is
    /// notified first. If the future can finish as well it does, and the notification is passed on.
    ///
    /// It is in line from this call, and not from its first poll. So make it, check the condition,
    /// and then await it, and no notification is missed.
    ///
    /// ```
    /// use std::time::Duration;
    /// use unspool::{sync::Condvar, time::sleep};
    ///
    /// unspool::run(async {
    ///     let alarm = Condvar::new();
    ///     let nap = alarm.interruptible(sleep(Duration::from_secs(3600)));
    ///     alarm.notify_all();
    ///     assert!(nap.await.is_err());
    /// });
    /// ```
    pub fn interruptible<F: IntoFuture>(&self, future: F) -> Interruptible<'_, F::IntoFuture> {
        Interruptible {
            future: future.into_future(),
            cancellation: Cancellation::default(),
            waiter: self.join(),
        }
    }

    /// Notifies the thread that has waited longest, if any waits.
    pub fn notify_one(&self) {
        self.0.with(|queue, wakeups| {
            if let Some(chosen) = queue.front() {
                *chosen = true;
            }
            queue.serve(wakeups)
        });
    }

    /// Notifies every thread that waits.
    pub fn notify_all(&self) {
        self.0.with(WaitQueue::serve_all);
    }

    fn join(&self) -> Waiter<'_> {
        Waiter {
            condvar: self,
            ticket: Some(self.0.with(|queue, _| queue.join(false, Waker::noop()))),
        }
    }
}

impl Waiter<'_> {
    fn poll(&mut self, cx: &Context<'_>) -> Poll<()> {
        let is_served = |ticket| {
            self.condvar.0.with(|queue, wakeups| queue.is_served(ticket, cx.waker(), wakeups))
        };
        if self.ticket.is_none_or(is_served) {
            Poll::Ready(())
        } else {
            Event::pending(ResourceKind::Condvar, self.condvar)
        }
    }

    fn leave(&mut self, passes_on: bool) {
        Event::give_up(ResourceKind::Condvar, self.condvar);
        let leave = |ticket| self.condvar.0.with(|queue, wakeups| queue.leave(ticket, wakeups));
        if self.ticket.take().and_then(leave) == Some(true) && passes_on {
            self.condvar.notify_one();
        }
    }
}

impl Drop for Waiter<'_> {
    fn drop(&mut self) {
        self.leave(true);
    }
}

pin_project_lite::pin_project! {
    /// The future of [`Condvar::interruptible`].
    #[must_use = "futures do nothing unless awaited"]
    pub struct Interruptible<'a, F> {
        #[pin]
        future: F,
        cancellation: Cancellation,
        waiter: Waiter<'a>,
    }
}

impl<F: Future> Future for Interruptible<'_, F> {
    type Output = Result<F::Output, Interrupted>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        let value =
            ready!(this.cancellation.poll_until(this.future, cx, |cx| this.waiter.poll(cx)));
        this.waiter.leave(value.is_some());
        Poll::Ready(value.ok_or(Interrupted))
    }
}

/// The condition variable was notified before the future finished.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Interrupted;

impl fmt::Display for Interrupted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a condition variable interrupted the wait")
    }
}

impl std::error::Error for Interrupted {}

impl From<Interrupted> for io::Error {
    fn from(interrupted: Interrupted) -> Self {
        // Not `ErrorKind::Interrupted`, which callers take as a reason to try again.
        Self::other(interrupted)
    }
}

impl Default for Condvar {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Condvar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Condvar").finish_non_exhaustive()
    }
}

impl<F> fmt::Debug for Interruptible<'_, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Interruptible").finish_non_exhaustive()
    }
}
