//! The lazy tree of system calls that a thread unspools, and what a scheduler needs to walk it.
//!
//! A [`Thread`] is a trace that has not been evaluated yet. Forcing it runs the thread's code up to
//! its next system call and returns that call as a [`Trace`] node, whose children are threads
//! again. A scheduler is any code that keeps doing so:
//!
//! ```
//! use std::collections::VecDeque;
//! use unspool::trace::{Thread, Trace};
//!
//! let mut ready = VecDeque::from([Thread::new(async {
//!     unspool::fork(unspool::yield_now()).await;
//! })]);
//! let mut seen = Vec::new();
//! while let Some(thread) = ready.pop_front() {
//!     let node = thread.force();
//!     seen.push(node.name());
//!     match node {
//!         Trace::Fork(child, parent) => ready.extend([child, parent]),
//!         Trace::Yield(rest) => ready.push_back(rest),
//!         _ => {}
//!     }
//! }
//! assert_eq!(seen, ["Fork", "Yield", "Ret", "Ret"]);
//! ```
//!
//! A scheduler may drop, leak, delay or move any node. That can stall a program, but is never
//! unsafe.

mod aio;
mod call;
mod detach;
mod effects;
mod event;
pub(crate) mod history;
mod io_call;
mod layer;
mod policy;
mod tag;
mod thread;
pub(crate) mod wait;
mod worker_info;

pub use crate::machine::join::{CancelHandle, Join, JoinHandle};
pub use crate::machine::join_error::JoinError;
pub use crate::machine::raw::{Lot, ThinWaker};
pub use aio::Aio;
pub use call::{Call, Responder, Syscall, Unanswered};
pub use detach::Detach;
pub use effects::{Blio, Nbio};
pub use event::{Event, Resource, ResourceKind};
pub(crate) use history::serial_of_running_thread;
pub use history::{Exit, Reason};
pub use io_call::{Answer, IoCall, IoKind};
pub(crate) use io_call::{Changes, Subject};
pub use layer::{Layer, Verdict, intercept};
pub use policy::Policy;
pub use tag::{Birth, Sharing, Tag};
pub use thread::{Thread, ThreadId, outside_step};
pub use wait::{DeadlineRequest, ReadyRequest, Request, Wait};
pub use worker_info::WorkerInfo;

/// One node of a thread's trace: a system call, and what comes after it.
///
/// A step that makes several calls at once, as under `join!`, gives several nodes in a row: its
/// forks, jobs, operations and calls in the order asked, one `Wait` with all of its requests, and then an
/// `Nbio` or a `Yield`. Parking the thread of any but the last returns it at once.
#[derive(Debug)]
#[must_use = "dropping a node ends its threads"]
#[non_exhaustive]
pub enum Trace {
    /// The thread has ended.
    Ret,
    /// A new thread, and the rest of its parent. Both are ready to run.
    Fork(Thread, Thread),
    /// The thread is ready to run, but lets others go first.
    Yield(Thread),
    /// The thread wants to have a non-blocking effect.
    Nbio(Nbio),
    /// The thread waits. Answer the requests, and [park](Lot::park) it.
    Wait(Wait, Thread),
    /// The thread waits for a blocking job. Have the job run, and [park](Lot::park) the thread.
    Blio(Blio, Thread),
    /// The thread waits for an operation. Start that, and [park](Lot::park) the thread.
    Aio(Aio, Thread),
    /// The thread's next step may block. Have it run away from the worker.
    Detach(Detach),
    /// The thread waits for a reply. Take the call or drop it, and [park](Lot::park) the thread.
    Call(Call, Thread),
}

impl Trace {
    /// The name of the node's variant, such as `"Fork"`.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Ret => "Ret",
            Self::Fork(..) => "Fork",
            Self::Yield(_) => "Yield",
            Self::Nbio(_) => "Nbio",
            Self::Wait(..) => "Wait",
            Self::Blio(..) => "Blio",
            Self::Aio(..) => "Aio",
            Self::Detach(_) => "Detach",
            Self::Call(..) => "Call",
        }
    }

    /// The rest of the thread that gave this node. `Ret` and `Detach` have none.
    #[inline]
    pub fn thread(&self) -> Option<&Thread> {
        match self {
            Self::Ret | Self::Detach(_) => None,
            Self::Nbio(effect) => Some(effect.thread()),
            Self::Fork(_, rest)
            | Self::Yield(rest)
            | Self::Wait(_, rest)
            | Self::Blio(_, rest)
            | Self::Aio(_, rest)
            | Self::Call(_, rest) => Some(rest),
        }
    }

    /// Like [`thread`](Self::thread), to change its tags.
    #[inline]
    pub fn thread_mut(&mut self) -> Option<&mut Thread> {
        match self {
            Self::Ret | Self::Detach(_) => None,
            Self::Nbio(effect) => Some(effect.thread_mut()),
            Self::Fork(_, rest)
            | Self::Yield(rest)
            | Self::Wait(_, rest)
            | Self::Blio(_, rest)
            | Self::Aio(_, rest)
            | Self::Call(_, rest) => Some(rest),
        }
    }
}
