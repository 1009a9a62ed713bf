//! The system calls as futures: the `async` front end.
//!
//! Each asks the running step for one kind of node, and returns `Pending` so that the scheduler
//! sees it. Only an effect may go ahead without its node.

mod branch;
mod call;
mod context;
mod detach;
mod effect;
mod fork;
mod held;
mod intercept;
mod operation;
mod sleep;
mod timer;
mod wait;
mod yield_now;

pub(crate) use branch::{Branch, Cancellation, CleanUpGuard, Ending};
pub use call::call;
pub(crate) use context::with_context;
pub use detach::{attach, detach};
pub use effect::{blio, exit, nbio};
pub(crate) use effect::{escape, io_nbio};
pub use fork::{Fork, fork, fork_local};
pub(crate) use intercept::{Attempt, Attempted, Intercepted};
pub(crate) use operation::{
    Operation, ask_to_watch, ask_until_ready, inlined, once, some_progress,
};
pub(crate) use sleep::later_by;
pub use sleep::{Sleep, sleep, sleep_until};
pub use wait::wait;
pub(crate) use yield_now::pass;
pub use yield_now::{YieldNow, yield_now};
