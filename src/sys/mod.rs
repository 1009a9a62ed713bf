//! The system calls as futures: the `async` front end.
//!
//! Each asks the running step for one kind of node, and returns `Pending` so that the scheduler
//! sees it.

mod effect;
mod fork;
mod operation;
mod wait;
mod yield_now;

pub use effect::{blio, exit, nbio};
pub(crate) use effect::{io_blio, io_nbio};
pub use fork::{Fork, fork, fork_local};
pub(crate) use operation::Operation;
pub use wait::wait;
pub use yield_now::{YieldNow, yield_now};

use std::{fmt, io};

/// Adds what was being done to an error's message, and keeps its kind.
pub(crate) fn with_context(error: io::Error, doing: fmt::Arguments<'_>) -> io::Error {
    io::Error::new(error.kind(), format!("cannot {doing}: {error}"))
}
