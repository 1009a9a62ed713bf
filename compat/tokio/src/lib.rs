//! A stand-in for tokio, on unspool.
//!
//! It has tokio's name and stable API, so libraries that were written for tokio run on it
//! unchanged. A task is an unspool thread, and the two APIs share one runtime. The I/O traits and
//! their adapters are the real tokio's, since they need no runtime.
//!
//! tokio's own documentation describes each item. These pages say what each is here, and what
//! differs. [`unspool`] has what tokio lacks: policies, layers and tags.

pub mod fs;
pub mod io;
#[doc(hidden)]
pub mod macros;
pub mod net;
pub mod process;
pub mod runtime;
pub mod signal;
pub mod sync;
pub mod task;
pub mod time;
pub mod unspool;

pub use real::pin;
pub use task::spawn;
pub use tokio_macros::{main, test};

/// Empty, as in tokio: see the `tokio-stream` crate.
pub mod stream {}
