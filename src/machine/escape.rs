//! How `throw`, `exit` and a jump to a continuation leave a future.
//!
//! They unwind, without the panic hook, because that is the one way out which every combinator
//! understands. With `panic = "abort"` there is no unwinding. There the escape waits beside the
//! step while its future returns `Pending`, and no future of ours goes on until it is caught.

use super::join_error::Payload;
use super::raw::running;
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::task::Poll;

const UNWINDS: bool = cfg!(panic = "unwind");

/// A way out that skips what would have come next.
pub(crate) enum Escape {
    Exit,
    Throw(Box<dyn std::error::Error + Send + Sync>),
    /// To a `call_cc`, which knows the payload's type.
    Jump(Payload),
    /// A panic that was caught, to go on after a clean-up.
    Panic(Payload),
}

std::thread_local! {
    /// Used only with `panic = "abort"`.
    static IN_FLIGHT: Cell<Option<Box<Escape>>> = const { Cell::new(None) };
    /// Whether a handler of exceptions is on the stack. Kept only outside a thread.
    static IS_HANDLED: Cell<bool> = const { Cell::new(false) };
}

impl Escape {
    pub(crate) fn is_panic(&self) -> bool {
        matches!(self, Self::Panic(_))
    }

    /// Sends the escape on its way. This returns only with `panic = "abort"`, where the first of two
    /// escapes wins.
    #[cold]
    pub(crate) fn raise<T>(self: Box<Self>) -> Poll<T> {
        match *self {
            Self::Panic(payload) => resume_unwind(payload),
            Self::Throw(exception) if running::address() == 0 && !IS_HANDLED.get() => panic!(
                "nothing caught {:?}, and there is no unspool thread for it to end",
                exception.to_string()
            ),
            _ if UNWINDS => resume_unwind(self),
            _ => IN_FLIGHT.set(IN_FLIGHT.take().or(Some(self))),
        }
        Poll::Pending
    }

    /// Whether an escape is on its way out without unwinding, so that nothing should go on.
    #[inline(always)]
    pub(crate) fn is_in_flight() -> bool {
        !UNWINDS && {
            let escape = IN_FLIGHT.take();
            let is_in_flight = escape.is_some();
            IN_FLIGHT.set(escape);
            is_in_flight
        }
    }

    /// Runs `poll`, and gives its result or how it was left, for [`from_payload`](Self::from_payload).
    #[inline(always)]
    pub(crate) fn catch<R>(poll: impl FnOnce() -> R) -> Result<R, Payload> {
        if UNWINDS {
            return catch_unwind(AssertUnwindSafe(poll));
        }
        let outer = IN_FLIGHT.take();
        let result = poll();
        IN_FLIGHT.replace(outer).map_or(Ok(result), |escape| Err(escape))
    }

    #[cold]
    pub(crate) fn from_payload(payload: Payload) -> Box<Self> {
        payload.downcast().unwrap_or_else(|panic| Box::new(Self::Panic(panic)))
    }

    /// Runs `poll` for a caller that handles exceptions, which then need no thread to end.
    #[inline]
    pub(crate) fn handling<R>(poll: impl FnOnce() -> R) -> R {
        struct Restore(bool);

        impl Drop for Restore {
            fn drop(&mut self) {
                IS_HANDLED.set(self.0);
            }
        }

        let _outer = (running::address() == 0).then(|| Restore(IS_HANDLED.replace(true)));
        poll()
    }
}
