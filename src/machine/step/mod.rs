//! One poll of a thread's future: collects what it asks for, and turns that into nodes.
//!
//! A step holds only what its scheduler has yet to see, and the budget. What a future needs in
//! order to go on is in that future, so the future may move to another thread at any time.

mod ask;
mod budget;
mod cancel;
mod nodes;
mod turn;
mod unseen;

pub(crate) use ask::outside_a_thread;
pub use budget::Coop;
pub(crate) use budget::Grant;
pub(crate) use cancel::Reach;
pub(crate) use turn::{Owed, Turn};
pub(crate) use unseen::Unseen;

use super::backlog::Asked;
use crate::primitives::os_thread_local;
use crate::trace::{Thread, Wait};
use budget::{Budget, Spin};
use cancel::CancelMode;
use std::cell::Cell;
use std::collections::VecDeque;
use std::io;
use std::mem::ManuallyDrop;

const YIELD: u8 = 1 << 0;
/// The thread's own waker was woken.
const WOKEN: u8 = 1 << 1;
const NBIO: u8 = 1 << 2;
const FORK: u8 = 1 << 3;
/// There is a list of calls: jobs, operations, and forks after the first.
const CALLS: u8 = 1 << 4;
const WAIT: u8 = 1 << 5;
/// The thread's next step is to be at the other [`Place`].
const MOVE: u8 = 1 << 6;
/// The thread can go on without waiting for anything.
const RUNNABLE: u8 = YIELD | WOKEN | NBIO | FORK | MOVE;

/// What the thread that is running on this OS thread has asked for. Empty between steps.
///
/// The first three fields are together so that one store sets them.
#[repr(C)]
pub(crate) struct Step {
    asked: Cell<u8>,
    budget: Budget,
    cancel_mode: Cell<CancelMode>,
    /// How many calls may go ahead without a node.
    max_calls: Cell<u8>,
    /// The child of a `Fork` that is the step's first call, which is the common case.
    child: Cell<Option<Thread>>,
    /// Every other `Fork`, `Blio`, `Aio` and `Call`, in order.
    calls: Cell<VecDeque<Asked>>,
    wait: Cell<Wait>,
    fault: Cell<Option<io::Error>>,
    place: Cell<Place>,
    /// Valid once the step has put something off.
    spin: Cell<Spin>,
    /// The future that is being polled gets a refill in place of a refusal.
    is_unconstrained: Cell<bool>,
}

/// Where a step runs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Place {
    Worker,
    /// Anywhere that it may block.
    Pool,
}

/// How a step differs from the usual.
#[derive(Default)]
pub(crate) struct Entry {
    pub(crate) fault: Option<io::Error>,
    pub(crate) may_block: bool,
}

os_thread_local! {
    /// Without a destructor, reaching it takes no check.
    static STEP: ManuallyDrop<Step> = ManuallyDrop::new(Step::empty());
}
