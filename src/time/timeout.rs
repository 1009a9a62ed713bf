use super::{Sleep, sleep, sleep_until};
use crate::sys::Cancellation;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};
use std::{fmt, io};

/// Gives up on `future` after `duration`, counted as [`sleep`] counts it.
///
/// The future goes first: if it can finish when the time is up, it does. That includes one I/O call
/// that need not wait, so even a timeout of zero reads data that is known to be there. Otherwise it
/// is [cancelled](crate::cancel), and this waits for its clean-up.
///
/// ```
/// use std::time::Duration;
/// use unspool::time::timeout;
///
/// let never = std::future::pending::<()>();
/// assert!(unspool::run(timeout(Duration::from_millis(1), never)).is_err());
/// ```
pub fn timeout<F: IntoFuture>(duration: Duration, future: F) -> Timeout<F::IntoFuture> {
    Timeout {
        future: future.into_future(),
        sleep: sleep(duration),
        cancellation: Cancellation::default(),
    }
}

/// Gives up on `future` at `deadline`. Otherwise like [`timeout`].
pub fn timeout_at<F: IntoFuture>(deadline: Instant, future: F) -> Timeout<F::IntoFuture> {
    Timeout {
        future: future.into_future(),
        sleep: sleep_until(deadline),
        cancellation: Cancellation::default(),
    }
}

pin_project_lite::pin_project! {
    /// The future of [`timeout`] and [`timeout_at`].
    #[derive(Debug)]
    #[must_use = "futures do nothing unless awaited"]
    pub struct Timeout<F> {
        #[pin]
        future: F,
        sleep: Sleep,
        cancellation: Cancellation,
    }
}

impl<F> Timeout<F> {
    /// The future that it limits.
    pub fn get_ref(&self) -> &F {
        &self.future
    }

    /// The future that it limits, to change.
    pub fn get_mut(&mut self) -> &mut F {
        &mut self.future
    }

    /// Gives the future back, without its limit.
    pub fn into_inner(self) -> F {
        self.future
    }
}

impl<F: Future> Future for Timeout<F> {
    type Output = Result<F::Output, Elapsed>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        let time_is_up = |cx: &mut Context<'_>| Pin::new(this.sleep).poll(cx);
        this.cancellation.poll_until(this.future, cx, time_is_up).map(|value| value.ok_or(Elapsed))
    }
}

/// The time was up before the future finished.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Elapsed;

impl fmt::Display for Elapsed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the deadline passed")
    }
}

impl std::error::Error for Elapsed {}

impl From<Elapsed> for io::Error {
    fn from(elapsed: Elapsed) -> Self {
        Self::new(io::ErrorKind::TimedOut, elapsed)
    }
}
