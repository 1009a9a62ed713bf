//! Layers that show what a runtime is doing, or change it. A runtime that has none of them pays nothing.
//!
//! | to | use |
//! |---|---|
//! | print each call, as `strace` does | [`CallLog`], or `UNSPOOL_TRACE=1` |
//! | test a program against short reads, resets, delays and a full disk | [`Faults`] |
//! | count and limit the bytes of each tenant | [`Accounting`] |
//! | divide one limit on sending among tenants, by weight | [`Bandwidth`] |
//! | list the threads, and what each waits for | [`Inspector::dump`] |
//! | find a cycle of threads and locks | [`Inspector::deadlocks`] |
//! | find the thread that is blocking a worker | [`Inspector::stalls`] |
//! | be told of those two, or dump on a signal | a [`Watchdog`] |
//! | count nodes, and measure scheduling delay | [`Inspector::workers`] |
//! | get a timeline, or a picture of the trace | a [`Recorder`] |
//!
//! An `Option` of a layer is a layer, so one binary can choose when it starts:
//!
//! ```
//! use unspool::schedulers::layers::Inspector;
//!
//! let inspector = std::env::var_os("INSPECT").map(|_| Inspector::new());
//! let layer = move || inspector.as_ref().map(Inspector::layer);
//! let runtime = unspool::Runtime::builder().layer(layer).build()?;
//! # std::io::Result::Ok(())
//! ```

mod accounting;
mod answer;
mod bandwidth;
mod call_log;
mod faults;
mod inspect;
mod labels;
mod record;
#[cfg(feature = "tracing")]
mod spans;

pub use accounting::{Accounting, Usage};
pub(super) use answer::Answerer;
pub use bandwidth::Bandwidth;
pub use call_log::CallLog;
pub use faults::Faults;
pub use inspect::{
    Deadlock, Dump, InspectingLayer, Inspector, Report, Stall, ThreadInfo, ThreadState, Watchdog,
    WatchdogBuilder, WorkerStats,
};
pub use labels::{Causality, ForkSite, Name};
pub use record::{Recorder, Recording, RecordingLayer};
#[cfg(feature = "tracing")]
pub use spans::Spans;
