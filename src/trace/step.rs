//! One poll of a thread's future: collects what it asks for, and turns that into nodes.

use super::backlog::{Backlog, Call};
use super::raw::{Owner, is_waker_of};
use super::wait::{Request, RequestKey};
use super::{Aio, Blio, Nbio, Thread, Trace, Wait};
use crate::primitives::{os_thread_local, unlikely};
use std::cell::Cell;
use std::collections::VecDeque;
use std::io;
use std::mem::ManuallyDrop;
use std::num::NonZeroU32;
use std::task::Waker;

const YIELD: u8 = 1 << 0;
/// The thread's own waker was woken.
const WOKEN: u8 = 1 << 1;
const NBIO: u8 = 1 << 2;
const FORK: u8 = 1 << 3;
/// There is a list of calls: jobs, operations, and forks after the first.
const CALLS: u8 = 1 << 4;
const WAIT: u8 = 1 << 5;
const EXIT: u8 = 1 << 6;
/// The thread's next step is to be at `destination`.
const MOVE: u8 = 1 << 7;
/// The thread can go on without waiting for anything.
const RUNNABLE: u8 = YIELD | WOKEN | NBIO | FORK | MOVE;

/// What the thread that is running on this OS thread has asked for. Empty between steps.
pub(crate) struct Step {
    /// The thread's address, or 0.
    thread: Cell<usize>,
    asked: Cell<u8>,
    stamp: Cell<Stamp>,
    /// The child of a `Fork` that is the step's first call, which is the common case.
    child: Cell<Option<Thread>>,
    /// Every other `Fork`, `Blio` and `Aio`, in order.
    calls: Cell<VecDeque<Call>>,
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

/// The system calls: how thread code asks.
impl Step {
    /// Calls `ask` with the running step.
    ///
    /// # Panics
    /// If there is none.
    #[inline(always)]
    #[track_caller]
    pub(crate) fn with<R>(ask: impl FnOnce(&Self) -> R) -> R {
        match Self::try_with(ask) {
            Some(result) => result,
            None => outside_a_thread(),
        }
    }

    #[inline(always)]
    fn try_with<R>(ask: impl FnOnce(&Self) -> R) -> Option<R> {
        STEP.with(|step| (step.thread.get() != 0).then(|| ask(step)))
    }

    /// The address of the thread that is running here, or 0.
    #[inline(always)]
    pub(crate) fn running_thread() -> usize {
        STEP.with(|step| step.thread.get())
    }

    /// Takes back a request that has not become a node yet, if there is such a one.
    #[inline]
    pub(crate) fn withdraw(key: RequestKey) {
        Self::try_with(|step| {
            if step.has_asked(WAIT) {
                step.edit_wait(|wait| wait.withdraw(key));
            }
        });
    }

    /// Also works under other executors, where it is a plain wake-up.
    #[inline(always)]
    pub(crate) fn ask_yield(waker: &Waker) {
        // Outside a step no waker is the thread's own, and the next step starts by clearing the note.
        STEP.with(|step| step.ask_to_resume(YIELD, waker));
    }

    #[inline]
    pub(crate) fn ask_nbio(&self, waker: &Waker) {
        self.ask_to_resume(NBIO, waker);
    }

    #[inline]
    pub(crate) fn ask_fork(&self, child: Thread, waker: &Waker) {
        if self.has_asked(FORK | CALLS) {
            self.push_call(Call::Fork(child));
        } else {
            self.child.set(Some(child));
        }
        self.ask_to_resume(FORK, waker);
    }

    pub(crate) fn ask_blio(&self, job: Blio) {
        self.push_call(Call::Blio(job));
    }

    #[inline]
    pub(crate) fn ask_wait(&self, request: Request) {
        self.edit_wait(|wait| wait.push(request));
        self.note(WAIT);
    }

    pub(crate) fn ask_aio(&self, operation: Aio) {
        self.push_call(Call::Aio(operation));
    }

    pub(crate) fn ask_move(&self, destination: Place, waker: &Waker) {
        self.destination.set(destination);
        self.ask_to_resume(MOVE, waker);
    }

    pub(crate) fn is_moving(&self) -> bool {
        self.has_asked(MOVE)
    }

    pub(crate) fn place(&self) -> Place {
        self.place.get()
    }

    /// Whether the step that is running here is detached.
    pub(crate) fn is_on_the_pool() -> bool {
        STEP.with(|step| step.place() == Place::Pool)
    }

    /// For a detached thread that is forced on a worker, in place of its step.
    pub(super) fn ask_for_the_pool() {
        STEP.with(|step| {
            step.destination.set(Place::Pool);
            step.note(MOVE);
        });
    }

    pub(crate) fn ask_exit(&self) {
        self.note(EXIT);
    }

    /// Whether the future that holds `waker` will be polled again without asking for anything.
    #[inline]
    pub(crate) fn will_poll_again(&self, waker: &Waker) -> bool {
        self.has_asked(RUNNABLE) && is_waker_of(waker, self.thread.get())
    }

    pub(crate) fn has_asked_nbio(&self) -> bool {
        self.has_asked(NBIO)
    }

    /// The error with which a layer wants this step's I/O effect to fail.
    #[inline]
    pub(crate) fn take_fault(&self) -> Option<io::Error> {
        self.fault.take()
    }

    #[inline]
    pub(crate) fn stamp(&self) -> Stamp {
        self.stamp.get()
    }

    /// Records a wake-up of the thread at `address`, if that is the one running.
    #[inline]
    pub(super) fn note_wake(address: usize) -> bool {
        STEP.with(|step| {
            let is_running = address == step.thread.get();
            if is_running {
                step.note(WOKEN);
            }
            is_running
        })
    }

    #[inline(always)]
    fn ask_to_resume(&self, call: u8, waker: &Waker) {
        self.note(call);
        // A combinator with wakers of its own polls only the futures that woke theirs.
        if !is_waker_of(waker, self.thread.get()) {
            unlikely();
            waker.wake_by_ref();
        }
    }

    #[inline(always)]
    fn note(&self, calls: u8) {
        self.asked.set(self.asked.get() | calls);
    }

    #[inline(always)]
    fn has_asked(&self, calls: u8) -> bool {
        self.asked.get() & calls != 0
    }

    fn push_call(&self, call: Call) {
        let mut calls = self.calls.take();
        calls.push_back(call);
        self.calls.set(calls);
        self.note(CALLS);
    }

    /// What `edit` returns is dropped once the wait is back in place: it may run a foreign waker.
    #[inline]
    fn edit_wait<R>(&self, edit: impl FnOnce(&mut Wait) -> R) {
        let mut wait = self.wait.replace(Wait::EMPTY);
        let _removed = edit(&mut wait);
        self.wait.set(wait);
    }
}

/// The other side: how asking becomes nodes.
impl Step {
    const fn empty() -> Self {
        Self {
            thread: Cell::new(0),
            asked: Cell::new(0),
            stamp: Cell::new(Stamp(NonZeroU32::MIN)),
            child: Cell::new(None),
            calls: Cell::new(VecDeque::new()),
            wait: Cell::new(Wait::EMPTY),
            fault: Cell::new(None),
            place: Cell::new(Place::Worker),
            destination: Cell::new(Place::Worker),
        }
    }

    #[inline(always)]
    pub(super) fn run(owner: Owner) -> Trace {
        if Self::running_thread() == 0 {
            Self::run_here(owner)
        } else {
            Self::run_aside(owner, Entry::default())
        }
    }

    /// Runs a step with what is here put aside: a thread may itself run a scheduler.
    #[cold]
    #[inline(never)]
    pub(super) fn run_aside(owner: Owner, entry: Entry) -> Trace {
        Self::put_aside(entry, || Self::run_here(owner))
    }

    #[inline]
    pub(super) fn put_aside<R>(entry: Entry, body: impl FnOnce() -> R) -> R {
        struct Aside(Step);

        impl Drop for Aside {
            fn drop(&mut self) {
                STEP.with(|step| step.swap(&self.0));
            }
        }

        let place = Cell::new(if entry.may_block { Place::Pool } else { Place::Worker });
        let aside = Aside(Self { fault: Cell::new(entry.fault), place, ..Self::empty() });
        STEP.with(|step| step.swap(&aside.0));
        body()
    }

    fn swap(&self, other: &Self) {
        let Self { thread, asked, stamp: _, child, calls, wait, fault, place, destination } = self;
        thread.swap(&other.thread);
        asked.swap(&other.asked);

        child.swap(&other.child);
        calls.swap(&other.calls);
        wait.swap(&other.wait);
        fault.swap(&other.fault);
        place.swap(&other.place);
        destination.swap(&other.destination);
    }

    #[inline(always)]
    fn run_here(owner: Owner) -> Trace {
        /// Ends the step if a foreign waker or a report panics in it.
        struct Unwinding;

        impl Drop for Unwinding {
            #[cold]
            fn drop(&mut self) {
                STEP.with(|step| step.swap(&Step::empty()));
            }
        }

        let address = owner.address();
        STEP.with(|step| {
            step.thread.set(address);
            step.asked.set(0);
        });
        let unwinding = Unwinding;
        let owner = owner.poll();
        std::mem::forget(unwinding);
        let asked = STEP.with(|step| {
            step.thread.set(0);
            step.asked.get()
        });
        match (owner, asked) {
            (Some(owner), YIELD) => Trace::Yield(Thread::with_owner(owner)),
            (owner, asked) => {
                unlikely();
                Self::node(owner, asked, address)
            }
        }
    }

    #[inline(always)]
    fn node(owner: Option<Owner>, asked: u8, address: usize) -> Trace {
        if asked & NBIO != 0 {
            let next = |Stamp(last): Stamp| Stamp(last.checked_add(1).unwrap_or(NonZeroU32::MIN));
            STEP.with(|step| step.stamp.set(next(step.stamp.get())));
        }
        match (owner, asked) {
            (Some(owner), WOKEN) => Trace::Yield(Thread::with_owner(owner)),
            (Some(owner), NBIO) => Trace::Nbio(Nbio::new(Thread::with_owner(owner))),
            (Some(owner), FORK) => {
                let child = STEP.with(|step| step.child.take());
                Trace::Fork(child.expect("a fork leaves its child"), Thread::with_owner(owner))
            }
            (Some(owner), 0 | WAIT) => Trace::Wait(Self::take_wait(), Thread::with_owner(owner)),
            (None, 0 | WOKEN) => Trace::Ret,
            (owner, asked) => Self::first_of_several(owner, asked, address),
        }
    }

    #[inline]
    fn take_wait() -> Wait {
        let mut wait = STEP.with(|step| step.wait.replace(Wait::EMPTY));
        wait.apply_withdrawals();
        wait
    }

    /// Orders the nodes of a step: forks and jobs as asked, the wait, then how the thread goes on.
    #[inline(never)]
    fn first_of_several(mut owner: Option<Owner>, asked: u8, address: usize) -> Trace {
        let (child, mut calls) = STEP.with(|step| (step.child.take(), step.calls.take()));
        if let Some(child) = child {
            calls.push_front(Call::Fork(child));
        }
        let wait = Self::take_wait();
        if let Some(exiting) = owner.take_if(|_| asked & EXIT != 0) {
            exiting.exit();
        }
        if let Some(owner) = &mut owner {
            let wants_pool = || STEP.with(|step| step.destination.get() == Place::Pool);
            let goes_to_pool = asked & MOVE != 0 && owner.set_detached(wants_pool());
            if !wait.requests().is_empty() {
                calls.push_back(Call::Wait(wait));
            }
            if asked & NBIO != 0 {
                calls.push_back(Call::Nbio);
            } else if asked & YIELD != 0 || (calls.is_empty() && !goes_to_pool) {
                calls.push_back(Call::Yield);
            } else if asked & RUNNABLE != 0 && !matches!(calls.back(), None | Some(Call::Fork(_))) {
                // The last node parks the thread, which must come straight back.
                owner.notify();
            }
        }
        Backlog::first_node(calls, owner, address)
    }

    /// The fault of a step that turned out to need the pool.
    pub(super) fn take_leftover_fault() -> Option<io::Error> {
        STEP.with(|step| step.take_fault())
    }
}

#[cold]
#[track_caller]
fn outside_a_thread() -> ! {
    panic!(
        "an unspool system call was awaited outside an unspool thread: \
         run this code with `unspool::run`, or start it with `Handle::fork`"
    )
}
