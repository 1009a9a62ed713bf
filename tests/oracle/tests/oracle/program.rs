//! Programs as data.
//!
//! A node either returns a number or throws one. Every subtree is a determinate program of its own,
//! which is what lets a failure be narrowed down.

use std::fmt;
use std::sync::Arc;

pub struct Program {
    /// Names the node in the journal, and is what a `Throw` throws.
    pub id: u64,
    pub op: Op,
    pub children: Vec<Arc<Program>>,
}

/// What a node does. All times are in milliseconds.
#[derive(Clone, Copy, Debug)]
pub enum Op {
    Return,
    Yield,
    Sleep(u64),
    /// Awaits a sleep of an hour, which is reset to `to` after it has been polled.
    ResetSleep {
        to: u64,
        by_other_thread: bool,
    },
    Transfer(Transfer),
    /// Each child computes a value, and then sends `messages` of them to one receiver.
    Channel {
        capacity: usize,
        messages: u64,
        join: Join,
        interrupt: Option<Select>,
    },
    /// Adds to a counter, reading it before the child and writing it after.
    Locked(LockKind),
    /// Holds the `RwLock` for reading, so that its counter cannot change during the child.
    ReadLocked,

    Sequence,
    Join(Join),
    /// With `catches_each`, every `next()` has its own `catch` and the set goes on after a throw.
    Set {
        kind: SetKind,
        catches_each: bool,
    },
    /// Several consumers await the child through `Shared`.
    Shared(Join),
    /// The first child wins, because the second is followed by a wait that never ends.
    Race {
        select: Select,
        winner_is_first: bool,
    },
    /// A timeout of an hour, which the child meets.
    InTime,
    /// A timeout that expires, because the child is followed by a wait that never ends.
    TimedOut(u64),
    /// Starts the child in one place, and finishes it in another.
    Handoff(Handoff),
    /// Hands off a read whose data comes later.
    HandoffRead(Api, Handoff),
    /// Polls this many copies of the child once, and then forks them all in the same step.
    Scatter(usize),
    /// The child may be dropped at any point, so what it does is left out of the outcome.
    Unobserved,

    Fork {
        is_awaited: bool,
    },
    ForkInJob {
        by_handle: bool,
    },
    /// A destructor forks the second child when the first ends.
    ForkInDrop,
    /// Cancels a thread that runs the first child. A destructor in that thread forks the second.
    Cancel {
        after: u64,
    },

    Throw,
    Catch,
    /// A throw in the first arm of a biased select whose second arm is ready.
    ThrowBesideReady(Select),

    /// Polls a call that can finish, once: with `now_or_never`, or first in a biased select.
    FirstPoll {
        call: ReadyCall,
        select: Option<Select>,
    },
    Contest(Contest),
    /// Reads many budgets' worth of single bytes that are all there, while two other threads yield.
    Drain(Api),
    /// Runs the child beside an arm that is always ready, and that goes on until the child ends.
    Busy {
        work: Work,
        beside: Beside,
        busy_is_first: bool,
    },
}

/// Sends `len` bytes over a new connection.
#[derive(Clone, Copy, Debug)]
pub struct Transfer {
    pub len: usize,
    pub write: (Api, usize),
    pub read: (Api, usize),
    pub join: Join,
    /// Races each read against a yield, so that reads are dropped while they wait.
    pub interrupt: Option<Select>,
}

/// Selects between a socket and an arm that is always ready, until the socket has won `wins` times.
#[derive(Clone, Copy, Debug)]
pub struct Contest {
    pub api: Api,
    pub select: Select,
    pub rival: Option<Work>,
    pub wins: usize,
    /// Whether the data arrives only after the loop has begun.
    pub is_late: bool,
}

/// How a socket is called.
#[derive(Clone, Copy, Debug)]
pub enum Api {
    Inherent,
    FuturesIo,
    TokioIo,
}

/// A way to wait for the first of two futures. `Own` is the runtime's.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Select {
    Own,
    Tokio,
    TokioBiased,
    Futures,
    FuturesBiased,
    FuturesFunction,
}

/// A way to wait for both of two futures.
#[derive(Clone, Copy, Debug)]
pub enum Join {
    Own,
    Tokio,
    Futures,
    Forked,
    /// Lends both to a select, and then awaits the loser.
    SelectThenLoser(Select),
}

#[derive(Clone, Copy, Debug)]
pub enum SetKind {
    Unordered,
    BufferUnordered(usize),
    /// Takes one result, and moves the rest of the set into a new thread.
    MovedAfterFirst,
}

#[derive(Clone, Copy, Debug)]
pub struct Handoff {
    pub start: Start,
    /// Whether another thread starts the future, and returns it.
    pub starts_in_thread: bool,
    pub finish: Finish,
}

/// How a future gets its first polls.
#[derive(Clone, Copy, Debug)]
pub enum Start {
    PollOnce,
    /// With a waker that does nothing.
    NowOrNever,
    Timeout(u64),
    AgainstYield(Select),
}

#[derive(Clone, Copy, Debug)]
pub enum Finish {
    Await,
    Fork,
    Set,
}

/// The locks that a whole program shares, in the order in which they may be nested.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum LockKind {
    Mutex,
    RwLock,
    Semaphore,
}

#[derive(Clone, Copy, Debug)]
pub enum ReadyCall {
    Read(Api),
    Write(Api),
    PassedDeadline,
    Receive,
    Lock(LockKind),
}

/// A call that never has to wait, and spends the budget.
#[derive(Clone, Copy, Debug)]
pub enum Work {
    Lock(LockKind),
    Message,
    OwnSelect,
}

/// The combinators that promise each arm its turn. futures-util's `join` does not.
#[derive(Clone, Copy, Debug)]
pub enum Beside {
    OwnJoin,
    TokioJoin,
    OwnSelect,
    TokioSelect,
}

impl LockKind {
    pub const ALL: [Self; 3] = [Self::Mutex, Self::RwLock, Self::Semaphore];
}

impl Contest {
    /// Whether the loop ever lets the runtime run, without a yield of its own.
    pub fn spends_budget(&self) -> bool {
        self.rival.is_some() || self.select == Select::Own
    }
}

impl Program {
    fn write_indented(&self, f: &mut fmt::Formatter<'_>, depth: usize) -> fmt::Result {
        writeln!(f, "{:width$}#{} {:?}", "", self.id, self.op, width = 2 * depth)?;
        self.children.iter().try_for_each(|child| child.write_indented(f, depth + 1))
    }
}

impl fmt::Display for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write_indented(f, 1)
    }
}
