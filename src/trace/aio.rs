//! The payload of the `Aio` node.

use super::Reason;
use crate::aio::receipt::{Dropped, Exchange, Receipt};
use crate::aio::{Operation, Submission};
use crate::primitives::{Mutex, lock};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::{fmt, io};

/// An [`Operation`] that a thread waits for. Ending it, in any way, wakes the thread.
///
/// Dropping it fails the operation.
#[must_use = "dropping this fails the operation"]
pub struct Aio(Box<Parts>);

struct Parts {
    /// `None` once it has gone back to the thread.
    operation: Option<Box<dyn Operation>>,
    exchange: Arc<Mutex<Exchange>>,
}

impl Aio {
    pub(crate) fn new(operation: Box<dyn Operation>) -> (Self, Receipt) {
        let exchange = Arc::default();
        let receipt = Receipt(Arc::clone(&exchange));
        (Self(Box::new(Parts { operation: Some(operation), exchange })), receipt)
    }

    /// Does the work with a blocking call on this OS thread, unless it is abandoned.
    ///
    /// A panic in it goes to the thread that asked, and does not come out of here.
    pub fn run_blocking(mut self) {
        if !self.is_abandoned() {
            self.end(Operation::run_blocking);
        }
    }

    /// Ends the operation now with `error`, without doing it. After that the node does nothing.
    pub fn fail(&mut self, error: io::Error) {
        self.end(|_| Err(error));
    }

    /// The io_uring entry that does the work, if there is one.
    ///
    /// Whoever gives it to the kernel must keep `self` until the completion, and until then use
    /// only its `&self` methods. If the completion never comes, `self` must be leaked.
    pub fn submission(&mut self) -> Option<Submission> {
        self.guarded(Operation::submission)?
    }

    /// Ends the operation with the result field of its io_uring completion.
    ///
    /// # Safety
    /// The kernel has completed the last [`submission`](Self::submission) with `result`.
    #[allow(unsafe_code)]
    pub unsafe fn complete(mut self, result: i32) {
        self.end(|operation| match u32::try_from(result) {
            Ok(result) => {
                // SAFETY: by the contract.
                unsafe { operation.on_success(result) };
                Ok(result)
            }
            Err(_) => Err(io::Error::from_raw_os_error(-result)),
        });
    }

    /// Whether nobody waits for the result any more.
    pub fn is_abandoned(&self) -> bool {
        self.0.operation.is_none() || lock(&self.0.exchange).is_abandoned
    }

    /// Has `cancel` called, on any OS thread, if the operation is abandoned before it ends: at
    /// once, if it is already.
    pub fn on_abandoned(&self, cancel: impl FnOnce() + Send + 'static) {
        let mut exchange = lock(&self.0.exchange);
        if exchange.is_abandoned {
            drop(exchange);
            return cancel();
        }
        let replaced = exchange.cancel.replace(Box::new(cancel));
        drop(exchange);
        drop(replaced);
    }

    /// Whether the operation goes straight to a disk's queue.
    pub fn is_direct_io(&mut self) -> bool {
        self.guarded(|operation| operation.is_direct_io()).unwrap_or(false)
    }

    /// What the operation calls itself.
    pub fn name(&mut self) -> &'static str {
        self.guarded(|operation| operation.name()).unwrap_or("an operation that has ended")
    }

    /// Calls the operation's own code. A panic in it ends the operation, and goes to its thread.
    fn guarded<R>(&mut self, call: impl FnOnce(&mut dyn Operation) -> R) -> Option<R> {
        let operation = self.0.operation.as_deref_mut()?;
        let result = catch_unwind(AssertUnwindSafe(|| call(operation)));
        result.map_err(|panic| self.end(|_| resume_unwind(panic))).ok()
    }

    fn end(&mut self, result: impl FnOnce(&mut dyn Operation) -> io::Result<u32>) {
        let Some(mut operation) = self.0.operation.take() else { return };
        let result = catch_unwind(AssertUnwindSafe(|| result(&mut *operation)));
        let mut exchange = lock(&self.0.exchange);
        exchange.outcome = Some((result, operation));
        let (waker, cancel) = (exchange.waker.take(), exchange.cancel.take());
        drop(exchange);
        drop(cancel);
        if let Some(waker) = waker {
            Reason::Job.during(|| waker.wake());
        }
    }
}

impl Drop for Aio {
    fn drop(&mut self) {
        self.end(|_| Err(io::Error::other(Dropped)));
    }
}

impl fmt::Debug for Aio {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Aio").field("is_abandoned", &self.is_abandoned()).finish()
    }
}
