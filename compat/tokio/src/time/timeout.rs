use super::error::Elapsed;
use super::{Instant, Sleep, sleep_until};
use std::pin::{Pin, pin};
use std::task::{Context, Poll};
use std::time::Duration;
use unspool::coop;

/// Gives up on `future` after `duration`. Unlike unspool's own, it only drops the future.
///
/// # Panics
/// Outside a runtime.
#[track_caller]
pub fn timeout<F: IntoFuture>(duration: Duration, future: F) -> Timeout<F::IntoFuture> {
    timeout_at(Instant::after(duration), future)
}

/// Gives up on `future` at `deadline`.
///
/// # Panics
/// Outside a runtime.
#[track_caller]
pub fn timeout_at<F: IntoFuture>(deadline: Instant, future: F) -> Timeout<F::IntoFuture> {
    Timeout { future: future.into_future(), sleep: sleep_until(deadline), was_starved: false }
}

pin_project_lite::pin_project! {
    /// The future of [`timeout`] and [`timeout_at`].
    #[derive(Debug)]
    #[must_use = "futures do nothing unless awaited"]
    pub struct Timeout<T> {
        #[pin]
        future: T,
        #[pin]
        sleep: Sleep,
        // The time was up at a poll that began with no budget.
        was_starved: bool,
    }
}

impl<T> Timeout<T> {
    /// The future that it limits.
    pub fn get_ref(&self) -> &T {
        &self.future
    }

    /// The future that it limits, to change.
    pub fn get_mut(&mut self) -> &mut T {
        &mut self.future
    }

    /// Gives the future back.
    pub fn into_inner(self) -> T {
        self.future
    }
}

impl<T: Future> Future for Timeout<T> {
    type Output = Result<T::Output, Elapsed>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let (this, had_budget) = (self.project(), coop::has_budget_remaining());
        if let Poll::Ready(value) = this.future.poll(cx) {
            return Poll::Ready(Ok(value));
        }
        // A future that spends the whole budget each time must still time out.
        std::task::ready!(pin!(coop::unconstrained(this.sleep)).poll(cx));
        // One that has had no chance gets one more poll.
        if !had_budget && !std::mem::replace(this.was_starved, true) {
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        Poll::Ready(Err(Elapsed(())))
    }
}
