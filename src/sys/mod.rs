//! The system calls as futures: the `async` front end.
//!
//! Each asks the running step for one kind of node, and returns `Pending` so that the scheduler
//! sees it.

mod context;
mod detach;
mod effect;
mod fork;
mod operation;
mod wait;
mod yield_now;

pub(crate) use context::with_context;
pub use detach::{attach, detach};
pub(crate) use effect::io_nbio;
pub use effect::{blio, exit, nbio};
pub use fork::{Fork, fork, fork_local};
pub(crate) use operation::{Operation, once};
pub use wait::wait;
pub use yield_now::{YieldNow, yield_now};
