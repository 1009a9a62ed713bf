//! Runs a transaction's closure once.

use super::parked::Parked;
use super::priority::Ticket;
use super::transaction::{Result, Stop, Transaction};
use crate::primitives::os_thread_local;
use std::cell::Cell;
use std::task::Waker;

os_thread_local! {
    /// The last attempt's, emptied, so that the next need not allocate.
    static SPARE: Cell<Option<Box<Transaction>>> = Cell::new(None);
}

os_thread_local! {
    static IS_IN_CLOSURE: Cell<bool> = Cell::new(false);
}

/// A `Parked` is `None` where there is nothing to wait for.
pub(super) enum Outcome<T> {
    Committed(T),
    Retried(Option<Parked>),
    Failed(Option<Parked>),
}

pub(super) fn attempt<T>(
    body: &mut impl FnMut(&mut Transaction) -> Result<T>,
    ticket: Option<Ticket>,
    waker: &Waker,
) -> Outcome<T> {
    let mut tx = take_spare();
    tx.begin(ticket);
    let result = {
        let _in_closure = InClosure::enter();
        body(&mut tx)
    };

    let outcome = match tx.end(result.is_ok()) {
        Ok(()) => Outcome::Committed(result.expect("only an `Ok` commits")),
        Err(Stop::Retry) => Outcome::Retried(tx.park(waker)),
        Err(Stop::Conflict) => Outcome::Failed(None),
        Err(Stop::HeldOff(holder)) => Outcome::Failed(Parked::behind(holder, waker)),
    };
    keep_spare(tx);
    outcome
}

#[inline]
fn take_spare() -> Box<Transaction> {
    SPARE.try_with(Cell::take).ok().flatten().unwrap_or_else(|| Box::new(Transaction::new()))
}

#[inline]
fn keep_spare(mut tx: Box<Transaction>) {
    tx.clear();
    // This fails only while the OS thread is ending.
    let _ = SPARE.try_with(|spare| spare.set(Some(tx)));
}

/// Refuses nesting: the inner transaction could wait for the outer, which cannot end before it.
struct InClosure;

impl InClosure {
    #[inline]
    fn enter() -> Self {
        let is_nested = IS_IN_CLOSURE.with(|flag| flag.replace(true));
        assert!(!is_nested, "`atomically` was polled inside a transaction; pass `tx` on instead");
        Self
    }
}

impl Drop for InClosure {
    #[inline]
    fn drop(&mut self) {
        IS_IN_CLOSURE.with(|flag| flag.set(false));
    }
}
