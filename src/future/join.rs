use super::{poll_cancel_both, settle};
use crate::machine::Step;
use crate::sys::{Branch, Ending};
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

/// Waits for both futures. In each step `first` goes first, and each has a budget of its own.
/// Cancelling it cancels both, and drops the value of one that has finished.
///
/// ```
/// use unspool::future::join;
///
/// assert_eq!(unspool::run(join(async { 1 }, async { "two" })), (1, "two"));
/// ```
pub fn join<A: IntoFuture, B: IntoFuture>(
    first: A,
    second: B,
) -> Join<A::IntoFuture, B::IntoFuture> {
    Join { first: Branch::new(first), second: Branch::new(second) }
}

/// Like [`join`], but an error from either cancels the other.
///
/// ```
/// use std::future::{pending, ready};
/// use unspool::future::try_join;
///
/// let both = try_join(pending::<Result<(), _>>(), ready(Err::<(), _>("no")));
/// assert_eq!(unspool::run(both), Err("no"));
/// ```
pub fn try_join<T, U, E, A, B>(first: A, second: B) -> TryJoin<A::IntoFuture, B::IntoFuture>
where
    A: IntoFuture<Output = Result<T, E>>,
    B: IntoFuture<Output = Result<U, E>>,
{
    TryJoin { both: join(first, second), has_second_failed_first: false }
}

pin_project_lite::pin_project! {
    /// The future of [`join`].
    #[must_use = "futures do nothing unless awaited"]
    pub struct Join<A: Future, B: Future> {
        #[pin]
        first: Branch<A>,
        #[pin]
        second: Branch<B>,
    }
}

type Endings<A, B> = (Ending<<A as Future>::Output>, Ending<<B as Future>::Output>);

fn has_failed<F: Future>(branch: &Branch<F>, is_error: impl Fn(&F::Output) -> bool) -> bool {
    match branch.ending() {
        Some(Ending::Value(value)) => is_error(value),
        Some(Ending::Escape(_)) => true,
        Some(Ending::Cancelled) | None => false,
    }
}

impl<A: Future, B: Future> Join<A, B> {
    /// Runs both until both have ended, and cancels one if the other fails.
    fn poll_endings(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        is_first_error: impl Fn(&A::Output) -> bool + Copy,
        mut is_second_error: impl FnMut(&B::Output) -> bool,
    ) -> Poll<Endings<A, B>> {
        let mut this = self.project();
        ready!(this.first.as_mut().poll_start(cx));
        let mut second_has_failed = |second: &Branch<B>| match second.ending() {
            Some(Ending::Value(value)) => is_second_error(value),
            _ => has_failed(second, |_| false),
        };
        let mut is_done = false;
        if !has_failed(&this.first, is_first_error) && !second_has_failed(&this.second) {
            let share = Step::share_budget();
            is_done = this.first.as_mut().poll(cx).is_ready();
            if !has_failed(&this.first, is_first_error) {
                is_done &= share.renewed(|| this.second.as_mut().poll(cx)).is_ready();
            }
        }
        if has_failed(&this.first, is_first_error) || second_has_failed(&this.second) {
            ready!(poll_cancel_both(this.first.as_mut(), this.second.as_mut(), cx));
        } else if !is_done {
            return Poll::Pending;
        }
        Poll::Ready((this.first.take(), this.second.take()))
    }
}

impl<A: Future, B: Future> Future for Join<A, B> {
    type Output = (A::Output, B::Output);

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let (first, second) = ready!(Step::combine(|| self.poll_endings(cx, |_| false, |_| false)));
        settle(first, second, Option::zip)
    }
}

pin_project_lite::pin_project! {
    /// The future of [`try_join`].
    #[must_use = "futures do nothing unless awaited"]
    pub struct TryJoin<A: Future, B: Future> {
        #[pin]
        both: Join<A, B>,
        has_second_failed_first: bool,
    }
}

impl<T, U, E, A, B> Future for TryJoin<A, B>
where
    A: Future<Output = Result<T, E>>,
    B: Future<Output = Result<U, E>>,
{
    type Output = Result<(T, U), E>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        // The second is asked only while the first has not failed.
        let is_second_error = |second: &Result<U, E>| {
            *this.has_second_failed_first = second.is_err();
            second.is_err()
        };
        let (first, second) =
            ready!(Step::combine(|| this.both.poll_endings(cx, Result::is_err, is_second_error)));
        settle(first, second, |first, second| match (first, second) {
            (_, Some(Err(error))) if *this.has_second_failed_first => Some(Err(error)),
            (Some(Err(error)), _) | (_, Some(Err(error))) => Some(Err(error)),
            (Some(Ok(first)), Some(Ok(second))) => Some(Ok((first, second))),
            _ => None,
        })
    }
}

impl<A: Future, B: Future> fmt::Debug for Join<A, B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Join").finish_non_exhaustive()
    }
}

impl<A: Future, B: Future> fmt::Debug for TryJoin<A, B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TryJoin").finish_non_exhaustive()
    }
}
