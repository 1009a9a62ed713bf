//! The step's budget, for futures that are not ours.
//!
//! A thread whose futures are always ready would never let others run. So each of our futures
//! spends from a budget as it finishes, and once that is gone all of them are pending until the
//! thread's next step. This module lets any future take part. Outside a thread there is no limit.
//!
//! ```
//! use unspool::coop;
//!
//! unspool::run(async {
//!     let other = unspool::fork(async {}).await;
//!     while !other.is_finished() {
//!         // Without this, one worker would never get to `other`.
//!         coop::cooperative(std::future::ready(())).await;
//!     }
//! });
//! ```

pub use crate::machine::step::Coop;

use crate::machine::Step;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

/// Spends one unit of the budget, for a wait that [`Coop::poll_proceed`] allowed and that has ended.
#[inline]
pub fn spend() {
    Step::spend(());
}

/// Whether the step has budget left, so that a future that is ready would finish.
pub fn has_budget_remaining() -> bool {
    Step::has_budget()
}

/// Spends one unit of the budget, and yields first if there is none. It is for a loop that computes.
pub fn consume_budget() -> Cooperative<std::future::Ready<()>> {
    cooperative(std::future::ready(()))
}

/// Has `future` wait for budget before each poll, and spend a unit when it finishes.
///
/// It is for a future with no clean-up of ours in it: one that is being cancelled is not polled.
pub fn cooperative<F: IntoFuture>(future: F) -> Cooperative<F::IntoFuture> {
    Cooperative { future: future.into_future(), coop: Coop::default() }
}

/// Runs `future` with no budget, so that it yields only when it must wait. It can starve its worker.
///
/// A scheduler that stops at every call, or that explores orders as the simulator does, still does.
pub fn unconstrained<F: IntoFuture>(future: F) -> Unconstrained<F::IntoFuture> {
    Unconstrained { future: future.into_future() }
}

pin_project_lite::pin_project! {
    /// The future of [`cooperative`] and [`consume_budget`].
    #[derive(Debug)]
    #[must_use = "futures do nothing unless awaited"]
    pub struct Cooperative<F> {
        #[pin]
        future: F,
        coop: Coop,
    }
}

impl<F: Future> Future for Cooperative<F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        ready!(this.coop.poll_proceed(cx.waker()));
        this.future.poll(cx).map(Step::spend)
    }
}

pin_project_lite::pin_project! {
    /// The future of [`unconstrained`].
    #[derive(Debug)]
    #[must_use = "futures do nothing unless awaited"]
    pub struct Unconstrained<F> {
        #[pin]
        future: F,
    }
}

impl<F: Future> Future for Unconstrained<F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        Step::without_budget(|| self.project().future.poll(cx))
    }
}
