//! Futures inside futures, which are cancelled with their clean-up.

use crate::machine::{Escape, Reach, Step};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

/// What the owner of a future must know in order to cancel it.
#[derive(Debug, Default)]
pub(crate) struct Cancellation {
    has_started: bool,
    is_held: bool,
    is_cancelled: bool,
    /// The signal has come, and the future has had its one more step.
    is_overdue: bool,
}

impl Cancellation {
    #[inline]
    pub(crate) fn cancel(&mut self) {
        self.is_cancelled = true;
    }

    /// For the start of a combinator's poll. The first spends the budget, so that a loop of
    /// combinators yields even if an arm from another crate is always ready.
    #[inline]
    fn poll_start(&mut self, cx: &Context<'_>) -> Poll<()> {
        if std::mem::replace(&mut self.has_started, true) {
            return Poll::Ready(());
        }
        Step::poll_pass(std::ptr::from_ref(self).addr(), cx.waker())
    }

    /// Gives `None` when the future is cancelled, here or from outside, and may be dropped. One
    /// that has no clean-up is not polled again, so it cannot take a message that nobody will see.
    /// The caller passes the hold on.
    #[inline]
    fn poll<F: Future>(
        &mut self,
        future: Pin<&mut F>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<F::Output>> {
        let is_from_outside = Step::is_cancelling();
        let is_cancelling = self.is_cancelled || is_from_outside;
        // With nothing to drop, `F` only borrows whatever holds, and its owner may want more of it.
        let is_ours = is_from_outside || std::mem::needs_drop::<F>();
        if is_cancelling && !(self.is_held && is_ours) {
            return Poll::Ready(None);
        }
        let is_canceller = is_cancelling && !is_from_outside;
        let _reach = is_canceller.then(|| Reach::of(&*future, cx.waker()).enter());
        let (poll, is_held) = Step::with_cancel_mode(is_cancelling, || future.poll(cx));
        self.is_held = is_held && poll.is_pending();
        if is_canceller && !self.is_held {
            Step::wake_deferred();
        }
        if is_cancelling && !self.is_held && poll.is_pending() {
            return Poll::Ready(None);
        }
        poll.map(Some)
    }

    /// Runs the future, and cancels it once `signal` is ready. Gives `None` in that case alone.
    #[inline]
    pub(crate) fn poll_until<F: Future>(
        &mut self,
        mut future: Pin<&mut F>,
        cx: &mut Context<'_>,
        signal: impl FnOnce(&mut Context<'_>) -> Poll<()>,
    ) -> Poll<Option<F::Output>> {
        ready!(Reach::poll(self, cx.waker()));
        ready!(self.poll_start(cx));
        let (mut poll, is_put_off) = Step::notice_put_off(|| self.poll(future.as_mut(), cx));
        if poll.is_pending()
            && !self.is_cancelled
            && !Escape::is_in_flight()
            && signal(cx).is_ready()
        {
            // A call that need not wait, but has been put off, gets its step.
            if !std::mem::replace(&mut self.is_overdue, true) && is_put_off {
                cx.waker().wake_by_ref();
            } else {
                self.cancel();
                poll = self.poll(future, cx);
            }
        }
        if self.is_held && poll.is_pending() {
            Step::hold();
        }
        match ready!(poll) {
            None if Step::poll_uncancelled(cx.waker()).is_pending() => Poll::Pending,
            output => Poll::Ready(output),
        }
    }
}

/// A field of each future that has clean-up to wait for.
#[derive(Debug)]
pub(crate) struct CleanUpGuard;

impl CleanUpGuard {
    /// If `poll` is pending, asks not to be dropped yet.
    #[inline]
    pub(crate) fn while_pending<T>(&self, poll: Poll<T>) -> Poll<T> {
        if poll.is_pending() {
            Step::hold();
        }
        poll
    }
}

impl Drop for CleanUpGuard {
    #[inline]
    fn drop(&mut self) {
        Step::let_go();
    }
}

/// How a [`Branch`] ended.
pub(crate) enum Ending<T> {
    Value(T),
    Escape(Box<Escape>),
    Cancelled,
}

impl<T> Ending<T> {
    /// The value, `None` if it was cancelled, or its escape.
    #[inline]
    pub(crate) fn into_value(self) -> Result<Option<T>, Box<Escape>> {
        match self {
            Self::Value(value) => Ok(Some(value)),
            Self::Cancelled => Ok(None),
            Self::Escape(escape) => Err(escape),
        }
    }

    /// Has the caller end in the same way.
    #[inline]
    pub(crate) fn resume(self) -> Poll<T> {
        match self {
            Self::Value(value) => Poll::Ready(value),
            Self::Escape(escape) => escape.raise(),
            Self::Cancelled => {
                assert!(
                    Step::is_cancelling() || Escape::is_in_flight(),
                    "a future was polled after it had finished or been cancelled: to keep one \
                     through a `timeout` or a `select`, pass it as `&mut` straight to the \
                     outermost of them, with nothing in between"
                );
                Poll::Pending
            }
        }
    }
}

impl<T> Unpin for Ending<T> {}

impl<T> Future for Ending<T> {
    type Output = T;

    fn poll(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<T> {
        std::mem::replace(&mut *self, Self::Cancelled).resume()
    }
}

pin_project_lite::pin_project! {
    /// A future, and then how it ended. It is dropped as soon as it ends.
    #[project = BranchProjection]
    pub(crate) enum Branch<F: Future> {
        Running { #[pin] future: F, cancellation: Cancellation },
        Ended { ending: Ending<F::Output> },
    }
}

impl<F: Future> Branch<F> {
    #[inline]
    pub(crate) fn new(future: impl IntoFuture<IntoFuture = F>) -> Self {
        Self::Running { future: future.into_future(), cancellation: Cancellation::default() }
    }

    /// For the start of each poll of a combinator whose first branch this is.
    #[inline]
    pub(crate) fn poll_start(self: Pin<&mut Self>, cx: &Context<'_>) -> Poll<()> {
        match self.project() {
            BranchProjection::Running { cancellation, .. } => cancellation.poll_start(cx),
            BranchProjection::Ended { .. } => Poll::Ready(()),
        }
    }

    /// For a branch that never calls [`poll_start`](Self::poll_start): whether this is the first call.
    #[inline]
    pub(crate) fn note_start(self: Pin<&mut Self>) -> bool {
        let BranchProjection::Running { cancellation, .. } = self.project() else { return false };
        !std::mem::replace(&mut cancellation.has_started, true)
    }

    /// Ready from when it has ended.
    #[inline]
    pub(crate) fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        ready!(Reach::poll(&*self, cx.waker()));
        let BranchProjection::Running { future, cancellation } = self.as_mut().project() else {
            return Poll::Ready(());
        };
        let ending = match Escape::catch(|| cancellation.poll(future, cx)) {
            Err(payload) => Ending::Escape(Escape::from_payload(payload)),
            Ok(Poll::Ready(Some(value))) => Ending::Value(value),
            Ok(Poll::Ready(None)) => {
                Step::drop_cancelled(|| self.end(Ending::Cancelled));
                return Poll::Ready(());
            }
            Ok(Poll::Pending) => {
                if cancellation.is_held {
                    Step::hold();
                }
                return Poll::Pending;
            }
        };
        self.end(ending);
        Poll::Ready(())
    }

    /// A destructor's panic is an ending like any other, so that clean-up still follows it.
    #[inline]
    fn end(mut self: Pin<&mut Self>, ending: Ending<F::Output>) {
        // An assignment stores its value even if dropping the old one panics.
        if let Err(payload) = catch_unwind(AssertUnwindSafe(|| self.set(Self::Ended { ending })))
            && !matches!(self.ending(), Some(Ending::Escape(first)) if first.is_panic())
        {
            self.set(Self::Ended { ending: Ending::Escape(Box::new(Escape::Panic(payload))) });
        }
    }

    /// Ends a branch whose future is only lent, and leaves that future as it is.
    pub(crate) fn end_if_lent(self: Pin<&mut Self>) {
        if !std::mem::needs_drop::<F>() && self.ending().is_none() {
            self.end(Ending::Cancelled);
        }
    }

    /// Ready once its clean-up is done and it has been dropped, or it has ended otherwise.
    #[inline]
    pub(crate) fn poll_cancel(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        if let BranchProjection::Running { cancellation, .. } = self.as_mut().project() {
            cancellation.cancel();
        }
        self.poll(cx)
    }

    #[inline]
    pub(crate) fn future(self: Pin<&mut Self>) -> Option<Pin<&mut F>> {
        match self.project() {
            BranchProjection::Running { future, .. } => Some(future),
            BranchProjection::Ended { .. } => None,
        }
    }

    #[inline]
    pub(crate) fn ending(&self) -> Option<&Ending<F::Output>> {
        match self {
            Self::Running { .. } => None,
            Self::Ended { ending } => Some(ending),
        }
    }

    /// For a branch that has ended. From then on it counts as cancelled.
    #[inline]
    pub(crate) fn take(self: Pin<&mut Self>) -> Ending<F::Output> {
        match self.project() {
            BranchProjection::Running { .. } => unreachable!("the branch has not ended"),
            BranchProjection::Ended { ending } => std::mem::replace(ending, Ending::Cancelled),
        }
    }
}
