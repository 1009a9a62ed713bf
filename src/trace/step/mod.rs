//! One poll of a thread's future: collects what it asks for, and turns that into nodes.

mod ask;
mod control;
mod nodes;

pub(crate) use control::Escape;

use super::backlog::Asked;
use super::{Thread, Wait};
use crate::primitives::os_thread_local;
use control::Enclosure;
use std::cell::Cell;
use std::collections::VecDeque;
use std::io;
use std::mem::ManuallyDrop;
use std::num::NonZeroU32;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

const YIELD: u8 = 1 << 0;
/// The thread's own waker was woken.
const WOKEN: u8 = 1 << 1;
const NBIO: u8 = 1 << 2;
const FORK: u8 = 1 << 3;
/// There is a list of calls: jobs, operations, and forks after the first.
const CALLS: u8 = 1 << 4;
const WAIT: u8 = 1 << 5;
/// An escape has been raised.
const EXIT: u8 = 1 << 6;
/// The thread's next step is to be at `destination`.
const MOVE: u8 = 1 << 7;
/// The thread can go on without waiting for anything.
const RUNNABLE: u8 = YIELD | WOKEN | NBIO | FORK | MOVE;

/// How many waits one step may get through without waiting.
const BUDGET: u16 = 128;

/// What the thread that is running on this OS thread has asked for. Empty between steps.
///
/// The first three fields are together so that one store clears them.
#[repr(C)]
pub(crate) struct Step {
    asked: Cell<u8>,
    enclosure: Cell<Enclosure>,
    /// How much of the budget is gone. More than all of it means that a wait has been put off.
    spent: Cell<u16>,
    escape: Cell<Option<Box<Escape>>>,
    is_intercepted: Cell<bool>,
    stamp: Cell<Stamp>,
    /// The child of a `Fork` that is the step's first call, which is the common case.
    child: Cell<Option<Thread>>,
    /// Every other `Fork`, `Blio`, `Aio` and `Call`, in order.
    calls: Cell<VecDeque<Asked>>,
    wait: Cell<Wait>,
    fault: Cell<Option<io::Error>>,
    place: Cell<Place>,
    destination: Cell<Place>,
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
pub(super) struct Entry {
    pub(super) fault: Option<io::Error>,
    pub(super) may_block: bool,
}

os_thread_local! {
    /// Without a destructor, reaching it takes no check.
    static STEP: ManuallyDrop<Step> = ManuallyDrop::new(Step::empty());
}

/// Changes whenever a step that asked for an `Nbio` node ends on this OS thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stamp(NonZeroU32);

impl Stamp {
    const FIRST: Self = Self(NonZeroU32::MIN);

    #[inline]
    fn next(self) -> Self {
        self.0.checked_add(1).map_or(Self::FIRST, Self)
    }

    /// Each step of a detached thread may be the first on a new OS thread, and those must differ.
    fn unlike_other_os_threads(self) -> Self {
        static OS_THREADS: AtomicU32 = AtomicU32::new(1);
        let start = || NonZeroU32::new(OS_THREADS.fetch_add(1, Relaxed) << 16).map_or(self, Self);
        if self == Self::FIRST { start() } else { self }
    }
}
