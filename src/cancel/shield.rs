use super::inherit;
use crate::machine::{Reach, Step};
use crate::sys::CleanUpGuard;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

/// Runs `body` to its end, even if it is [cancelled](super) meanwhile. The cancellation takes effect
/// at the next system call after it, and a shield that is reached by then does not start.
///
/// The threads that `body` forks are under none of the tokens around it. Timeouts and tokens within
/// it work as usual, so that is where a limit on its time belongs.
///
/// ```
/// use std::time::Duration;
/// use unspool::cancel::shield;
/// use unspool::time::{sleep, timeout};
///
/// let slow = shield(sleep(Duration::from_millis(5)));
/// assert!(unspool::run(timeout(Duration::ZERO, slow)).is_ok());
/// ```
pub fn shield<F: IntoFuture>(body: F) -> Shield<F::IntoFuture> {
    Shield { body: body.into_future(), has_started: false, guard: CleanUpGuard }
}

/// Hides every cancellation and token that is outside from `poll`.
#[inline]
pub(crate) fn shielded<R>(poll: impl FnOnce() -> R) -> R {
    inherit::under(&mut None, || Step::with_cancel_mode(false, poll).0)
}

pin_project_lite::pin_project! {
    /// The future of [`shield`].
    #[derive(Debug)]
    #[must_use = "futures do nothing unless awaited"]
    pub struct Shield<F> {
        #[pin]
        body: F,
        has_started: bool,
        guard: CleanUpGuard,
    }
}

impl<F: Future> Future for Shield<F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        ready!(Reach::poll(&*self, cx.waker()));
        let this = self.project();
        if !*this.has_started {
            // Or a loop of shields could never be cancelled.
            ready!(Step::poll_uncancelled(cx.waker()));
        }
        *this.has_started = true;
        this.guard.while_pending(shielded(|| this.body.poll(cx)))
    }
}
