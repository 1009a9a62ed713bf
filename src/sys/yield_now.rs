use crate::machine::Step;
use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

/// Lets other threads run: a [`Yield`](crate::Trace::Yield) node.
///
/// ```
/// unspool::run(async {
///     let child = unspool::fork(async {}).await;
///     while !child.is_finished() {
///         unspool::yield_now().await;
///     }
/// });
/// ```
#[inline]
pub fn yield_now() -> YieldNow {
    YieldNow { has_yielded: false }
}

/// Spends the budget for a wait that is over before it began, and yields if there is none left.
pub(crate) fn pass() -> impl Future<Output = ()> {
    let mut has_asked = false;
    poll_fn(move |cx| {
        ready!(Step::poll_uncancelled(cx.waker()));
        if std::mem::replace(&mut has_asked, true) {
            return Poll::Ready(());
        }
        Step::poll_pass(std::ptr::from_ref(&has_asked).addr(), cx.waker())
    })
}

/// The future of [`yield_now`].
#[derive(Debug)]
#[must_use = "futures do nothing unless awaited"]
pub struct YieldNow {
    has_yielded: bool,
}

impl Future for YieldNow {
    type Output = ();

    #[inline(always)]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        if self.has_yielded {
            return Poll::Ready(());
        }
        self.has_yielded = true;
        Step::ask_yield(cx.waker());
        Poll::Pending
    }
}
