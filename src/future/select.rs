use super::{poll_cancel_both, settle};
use crate::machine::Step;
use crate::sys::{Branch, Cancellation};
use crate::world::World;
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

/// Waits for either future, and says which it was. The other is [cancelled](crate::cancel).
///
/// Which is polled first is random at each poll, so neither can starve the other. Once one has
/// finished the other is polled only for its clean-up, so a send or a receive that loses has not
/// happened. A loser that had its value, and was in a shield or a clean-up, does drop that value.
/// To keep a loser for later, lend it: `select(&mut pinned, other)`.
///
/// ```
/// use unspool::future::{Either, select};
///
/// let winner = select(std::future::pending::<u8>(), async { "second" });
/// assert_eq!(unspool::run(winner), Either::Second("second"));
/// ```
pub fn select<A: IntoFuture, B: IntoFuture>(
    first: A,
    second: B,
) -> Select<A::IntoFuture, B::IntoFuture> {
    Select {
        first: Branch::new(first),
        second: Branch::new(second),
        consult_second: |_, _| false,
        arms: 2,
        winner: None,
    }
}

/// A [`select`] between futures of one output, which gives the winner's.
///
/// ```
/// use unspool::future::race;
///
/// assert_eq!(unspool::run(race(std::future::pending(), async { 2 })), 2);
/// ```
pub fn race<A: IntoFuture, B: IntoFuture<Output = A::Output>>(
    first: A,
    second: B,
) -> Race<A::IntoFuture, B::IntoFuture> {
    Race { select: select(first, second) }
}

/// The value of one of two futures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Either<A, B> {
    /// The first future won.
    First(A),
    /// The second future won.
    Second(B),
}

pin_project_lite::pin_project! {
    /// The future of [`select`].
    #[must_use = "futures do nothing unless awaited"]
    pub struct Select<A: Future, B: Future> {
        #[pin]
        first: Branch<A>,
        #[pin]
        second: Branch<B>,
        // In `select!` the second is the other arms, and this is their `consult`.
        consult_second: fn(Pin<&mut B>, bool) -> bool,
        arms: u16,
        winner: Option<Either<(), ()>>,
    }
}

impl<A: Future, B: Future> Select<A, B> {
    /// One more arm in front, for `select!`.
    #[doc(hidden)]
    pub fn __preceded_by<F: IntoFuture>(self, first: F) -> Select<F::IntoFuture, Self> {
        let arms = self.arms + 1;
        let second = Branch::Running { future: self, cancellation: Cancellation::default() };
        Select {
            first: Branch::new(first),
            second,
            consult_second: Self::consult,
            arms,
            winner: None,
        }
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

    fn poll_arms(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Either<A::Output, B::Output>> {
        let mut this = self.project();
        if this.winner.is_none() {
            ready!(this.first.as_mut().poll_start(cx));
            let mut order = [Either::First(()), Either::Second(())];
            order.rotate_left(World::choose(usize::from(*this.arms)).min(1));
            *this.winner = order.into_iter().find(|side| match side {
                Either::First(()) => this.first.as_mut().poll(cx).is_ready(),
                Either::Second(()) => {
                    this.second.as_mut().poll(cx).is_ready()
                        || this
                            .second
                            .as_mut()
                            .future()
                            .is_some_and(|rest| (this.consult_second)(rest, false))
                }
            });
        }
        let Some(winner) = *this.winner else { return Poll::Pending };
        this.second.as_mut().future().map(|rest| (this.consult_second)(rest, true));
        // A second that has won is only cleaning up, and cancelling does not disturb that.
        ready!(poll_cancel_both(this.first.as_mut(), this.second.as_mut(), cx));
        settle(this.first.take(), this.second.take(), |first, second| {
            let (first, second) = (first.map(Either::First), second.map(Either::Second));
            if winner == Either::First(()) { first.or(second) } else { second.or(first) }
        })
    }
}

impl<A: Future, B: Future> Future for Select<A, B> {
    type Output = Either<A::Output, B::Output>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        Step::combine(|| self.poll_arms(cx))
    }
}

pin_project_lite::pin_project! {
    /// The future of [`race`].
    #[must_use = "futures do nothing unless awaited"]
    pub struct Race<A: Future, B: Future> {
        #[pin]
        select: Select<A, B>,
    }
}

impl<A: Future, B: Future<Output = A::Output>> Future for Race<A, B> {
    type Output = A::Output;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<A::Output> {
        self.project().select.poll(cx).map(|(Either::First(value) | Either::Second(value))| value)
    }
}

impl<A: Future, B: Future> fmt::Debug for Select<A, B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Select").finish_non_exhaustive()
    }
}

impl<A: Future, B: Future> fmt::Debug for Race<A, B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Race").finish_non_exhaustive()
    }
}
