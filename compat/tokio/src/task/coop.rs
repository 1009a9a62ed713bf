//! The budget that keeps a task from hogging its worker: [`unspool::coop`].

pub use unspool::coop::{
    Cooperative as Coop, Unconstrained, cooperative, has_budget_remaining, unconstrained,
};

use std::cell::Cell;
use std::future::poll_fn;
use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{Context, Poll};

/// Spends one unit of the budget, and yields first if there is none.
pub async fn consume_budget() {
    let mut native = unspool::coop::consume_budget();
    // unspool never refuses a waker that does nothing, but here that is how to use up the budget.
    let is_refused = |cx: &Context<'_>| cx.waker().data().is_null() && !has_budget_remaining();
    poll_fn(|cx| if is_refused(cx) { Poll::Pending } else { Pin::new(&mut native).poll(cx) }).await;
}

/// Ready if there is budget for one more wait.
#[inline]
pub fn poll_proceed(cx: &mut Context<'_>) -> Poll<RestoreOnPending> {
    let poll = unspool::coop::Coop::default().poll_proceed(cx.waker());
    poll.map(|()| RestoreOnPending(Cell::new(false), PhantomData))
}

/// Leave to try a wait, which costs budget only if it [makes progress](Self::made_progress).
#[derive(Debug)]
#[must_use]
pub struct RestoreOnPending(Cell<bool>, PhantomData<*mut ()>);

impl RestoreOnPending {
    /// Spends a unit of the budget.
    #[inline]
    pub fn made_progress(&self) {
        if !self.0.replace(true) {
            unspool::coop::spend();
        }
    }
}
