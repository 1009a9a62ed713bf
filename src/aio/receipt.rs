//! What a thread keeps of an operation that it has asked for.

use super::Operation;
use crate::machine::join_error::Payload;
use crate::primitives::{Mutex, lock};
use std::panic::resume_unwind;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::{fmt, io};

/// The thread's side. Dropping it abandons the operation.
pub(crate) struct Receipt(pub(crate) Arc<Mutex<Exchange>>);

type Outcome = (Result<io::Result<u32>, Payload>, Box<dyn Operation>);

/// Whatever is taken out of it is run or dropped after its lock is released.
#[derive(Default)]
pub(crate) struct Exchange {
    pub(crate) outcome: Option<Outcome>,
    pub(crate) waker: Option<Waker>,
    pub(crate) cancel: Option<Box<dyn FnOnce() + Send>>,
    pub(crate) is_abandoned: bool,
    /// The operation goes on without its receipt.
    is_detached: bool,
}

impl Receipt {
    /// Whether `error` says that the node was dropped, as it is by a runtime that stops.
    pub(crate) fn means_dropped(error: &io::Error) -> bool {
        error.get_ref().is_some_and(|cause| cause.is::<Dropped>())
    }

    /// Stops waiting for the operation, and lets it go on.
    pub(crate) fn detach(self) {
        lock(&self.0).is_detached = true;
    }

    pub(crate) fn poll(&self, waker: &Waker) -> Poll<(io::Result<u32>, Box<dyn Operation>)> {
        let mut exchange = lock(&self.0);
        let Some((result, operation)) = exchange.outcome.take() else {
            let replaced = exchange.waker.replace(waker.clone());
            drop(exchange);
            drop(replaced);
            return Poll::Pending;
        };
        drop(exchange);
        Poll::Ready((result.unwrap_or_else(|panic| resume_unwind(panic)), operation))
    }
}

impl Drop for Receipt {
    fn drop(&mut self) {
        let mut exchange = lock(&self.0);
        let is_abandoned = !exchange.is_detached;
        let left =
            std::mem::replace(&mut *exchange, Exchange { is_abandoned, ..Exchange::default() });
        drop(exchange);
        if let Some(cancel) = left.cancel.filter(|_| is_abandoned) {
            cancel();
        }
    }
}

/// The error of an operation whose node was dropped.
#[derive(Debug)]
pub(crate) struct Dropped;

impl fmt::Display for Dropped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the scheduler dropped an operation without doing it")
    }
}

impl std::error::Error for Dropped {}
