use super::arms::{Always, Arms, Filtered, plain};
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};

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
    Select { arms: Arms::pair(false, plain(first), plain(second)) }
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
        arms: Arms<Filtered<A, Always>, Filtered<B, Always>>,
    }
}

impl<A: Future, B: Future> Future for Select<A, B> {
    type Output = Either<A::Output, B::Output>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.project().arms.poll(cx).map(|winner| winner.expect("neither arm can drop out"))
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
