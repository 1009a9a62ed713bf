//! The race behind [`select`](super::select) and [`select!`](crate::select!).
//!
//! An arm is a future that gives `Some` to win, or `None` to drop out. More than two are a chain, in
//! which the second arm is the rest.
//!
//! The macros' futures are opaque. To show that a thread is `Send`, rustc must find each arm's output
//! with all lifetimes erased, and it cannot do that through a bound that relates two types.

use super::{Either, poll_cancel_both, settle};
use crate::machine::Step;
use crate::sys::{Branch, Cancellation, Ending};
use crate::world::World;
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

pin_project_lite::pin_project! {
    /// A future whose value must get past a filter.
    pub(super) struct Filtered<F, P> {
        #[pin]
        future: F,
        filter: P,
    }
}

/// Says whether an arm's value wins.
pub(super) trait Filter<T> {
    /// Gives the value back if it does.
    fn pass(&self, value: T) -> Option<T>;
}

impl<T, P: Fn(T) -> Option<T>> Filter<T> for P {
    #[inline]
    fn pass(&self, value: T) -> Option<T> {
        self(value)
    }
}

/// The filter that every value passes.
pub(super) struct Always;

impl<T> Filter<T> for Always {
    #[inline]
    fn pass(&self, value: T) -> Option<T> {
        Some(value)
    }
}

impl<F: Future, P: Filter<F::Output>> Future for Filtered<F, P> {
    type Output = Option<F::Output>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        this.future.poll(cx).map(|value| this.filter.pass(value))
    }
}

/// Hides the type of a future, and so its bounds.
#[inline]
pub fn opaque<T>(future: impl Future<Output = T>) -> impl Future<Output = T> {
    future
}

/// An arm that has not been put in a race.
pub struct Arm<F: Future>(Branch<F>);

/// An arm that wins with a value that `filter` gives back. Unless it `is_enabled`, it is out.
#[inline]
pub fn arm<T>(
    is_enabled: bool,
    future: impl IntoFuture<Output = T>,
    filter: impl Fn(T) -> Option<T>,
) -> Arm<impl Future<Output = Option<T>>> {
    if is_enabled {
        return Arm(Branch::new(Filtered { future: future.into_future(), filter }));
    }
    Step::drop_cancelled(|| drop(future));
    Arm(Branch::Ended { ending: Ending::Value(None) })
}

#[inline]
pub(super) fn plain<F: IntoFuture>(future: F) -> Arm<Filtered<F::IntoFuture, Always>> {
    Arm(Branch::new(Filtered { future: future.into_future(), filter: Always }))
}

pin_project_lite::pin_project! {
    /// Gives the first value that wins, or `None` once every arm is out.
    #[must_use = "futures do nothing unless awaited"]
    pub struct Arms<A: Future, B: Future> {
        #[pin]
        first: Branch<A>,
        #[pin]
        second: Branch<B>,
        // If the second is the other arms, this is their `consult`.
        consult_second: fn(Pin<&mut B>, bool) -> bool,
        // Among how many the first is drawn to go first. With 1, it always does.
        draw: u16,
        winner: Option<Either<(), ()>>,
    }
}

impl<T, U, A: Future<Output = Option<T>>, B: Future<Output = Option<U>>> Arms<A, B> {
    /// The last two arms. If the race `is_biased`, they are polled in order.
    #[inline]
    pub fn pair(is_biased: bool, first: Arm<A>, second: Arm<B>) -> Self {
        let draw = if is_biased { 1 } else { 2 };
        Self { first: first.0, second: second.0, consult_second: |_, _| false, draw, winner: None }
    }

    /// One more arm in front.
    #[inline]
    pub fn preceded_by<F: Future>(
        self,
        first: Arm<F>,
    ) -> Arms<F, impl Future<Output = Option<Either<T, U>>>> {
        let draw = self.draw + u16::from(self.draw > 1);
        let second = Branch::Running { future: self, cancellation: Cancellation::default() };
        Arms { first: first.0, second, consult_second: Self::consult, draw, winner: None }
    }

    /// Returns whether one of these arms has won, though they may be pending. If they have lost,
    /// lets go of those that are lent, which the cancellation that follows must not reach.
    fn consult(self: Pin<&mut Self>, has_lost: bool) -> bool {
        let mut this = self.project();
        if has_lost {
            this.first.end_if_lent();
            this.second.as_mut().end_if_lent();
            this.second.future().map(|rest| (this.consult_second)(rest, true));
        }
        this.winner.is_some()
    }

    fn poll_arms(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Either<T, U>>> {
        let mut this = self.project();
        if this.winner.is_none() {
            ready!(match this.first.ending() {
                None => this.first.as_mut().poll_start(cx),
                Some(_) => this.second.as_mut().poll_start(cx),
            });
            let mut order = [Either::First(()), Either::Second(())];
            if *this.draw > 1 {
                order.rotate_left(World::choose(usize::from(*this.draw)).min(1));
            }
            *this.winner = order.into_iter().find(|side| match side {
                Either::First(()) => {
                    this.first.as_mut().poll(cx).is_ready() && !is_out(&this.first)
                }
                Either::Second(()) => match this.second.as_mut().poll(cx) {
                    Poll::Ready(()) => !is_out(&this.second),
                    Poll::Pending => (this.second.as_mut().future())
                        .is_some_and(|rest| (this.consult_second)(rest, false)),
                },
            });
        }
        let Some(winner) = *this.winner else {
            let are_out = is_out(&this.first) && is_out(&this.second);
            return if are_out && !Step::is_stopped() { Poll::Ready(None) } else { Poll::Pending };
        };
        this.second.as_mut().future().map(|rest| (this.consult_second)(rest, true));
        // A second that has won is only cleaning up, and cancelling does not disturb that.
        ready!(poll_cancel_both(this.first.as_mut(), this.second.as_mut(), cx));
        settle(this.first.take(), this.second.take(), |first, second| {
            let first = first.flatten().map(Either::First);
            let second = second.flatten().map(Either::Second);
            if winner == Either::First(()) { first.or(second) } else { second.or(first) }.map(Some)
        })
    }
}

#[inline]
fn is_out<T>(arm: &Branch<impl Future<Output = Option<T>>>) -> bool {
    matches!(arm.ending(), Some(Ending::Value(None)))
}

impl<T, U, A: Future<Output = Option<T>>, B: Future<Output = Option<U>>> Future for Arms<A, B> {
    type Output = Option<Either<T, U>>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        Step::combine(|| self.poll_arms(cx))
    }
}

impl<F: Future> fmt::Debug for Arm<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Arm").finish_non_exhaustive()
    }
}

impl<A: Future, B: Future> fmt::Debug for Arms<A, B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Arms").finish_non_exhaustive()
    }
}
