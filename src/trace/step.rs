//! One poll of a thread's future: collects what it asks for, and turns that into nodes.

use super::backlog::{Backlog, Call};
use super::raw::{Owner, current};
use super::wait::{Request, RequestKey};
use super::{Blio, Nbio, Thread, Trace, Wait};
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
const BLIO: u8 = 1 << 4;
const WAIT: u8 = 1 << 5;
const EXIT: u8 = 1 << 6;
/// The thread can go on without waiting for anything.
const RUNNABLE: u8 = YIELD | WOKEN | NBIO | FORK;

/// What a thread has asked for in the step that is running.
pub(crate) struct Step {
    thread: usize,
    asked: Cell<u8>,
    stamp: Cell<Option<Stamp>>,
    /// The child of a `Fork` that is the step's first call, which is the common case.
    child: Cell<Option<Thread>>,
    /// Every other `Fork` and `Blio`, in order.
    #[expect(clippy::box_collection, reason = "every step initialises this, so it is one word")]
    calls: Cell<Option<Box<VecDeque<Call>>>>,
    wait: Cell<Wait>,
    fault: Cell<Option<io::Error>>,
}

/// Tells a step from the others that its OS thread has run lately.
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
        match current::with(ask) {
            Some(result) => result,
            None => outside_a_thread(),
        }
    }

    /// The address of the thread that is running here, or 0.
    pub(crate) fn running_thread() -> usize {
        current::with(|step| step.thread).unwrap_or(0)
    }

    /// Takes back a request that has not become a node yet, if there is such a one.
    #[inline]
    pub(crate) fn withdraw(key: RequestKey) {
        current::with(|step| {
            if step.has_asked(WAIT) {
                step.edit_wait(|wait| wait.withdraw(key));
            }
        });
    }

    /// Also works under other executors, where it is a plain wake-up.
    #[inline(always)]
    pub(crate) fn ask_yield(waker: &Waker) {
        if current::with(|step| step.ask_to_resume(YIELD, waker)).is_none() {
            waker.wake_by_ref();
        }
    }

    #[inline]
    pub(crate) fn ask_nbio(&self, waker: &Waker) {
        self.ask_to_resume(NBIO, waker);
    }

    #[inline]
    pub(crate) fn ask_fork(&self, child: Thread, waker: &Waker) {
        if self.has_asked(FORK | BLIO) {
            self.push_call(Call::Fork(child));
        } else {
            self.child.set(Some(child));
        }
        self.ask_to_resume(FORK, waker);
    }

    pub(crate) fn ask_blio(&self, job: Blio) {
        self.push_call(Call::Blio(job));
        self.note(BLIO);
    }

    #[inline]
    pub(crate) fn ask_wait(&self, request: Request) {
        self.edit_wait(|wait| wait.push(request));
        self.note(WAIT);
    }

    pub(crate) fn ask_exit(&self) {
        self.note(EXIT);
    }

    /// Whether the future that holds `waker` will be polled again without asking for anything.
    #[inline]
    pub(crate) fn will_poll_again(&self, waker: &Waker) -> bool {
        self.has_asked(RUNNABLE) && current::is_waker_of(waker, self.thread)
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
        std::thread_local!(static LAST: Cell<NonZeroU32> = const { Cell::new(NonZeroU32::MIN) });
        self.stamp.get().unwrap_or_else(|| {
            let next = LAST.get().checked_add(1).unwrap_or(NonZeroU32::MIN);
            LAST.set(next);
            self.stamp.set(Some(Stamp(next)));
            Stamp(next)
        })
    }

    /// Records a wake-up of the thread at `address`, if that is the one running.
    #[inline]
    pub(super) fn note_wake(&self, address: usize) -> bool {
        let is_this_thread = address == self.thread;
        if is_this_thread {
            self.note(WOKEN);
        }
        is_this_thread
    }

    #[inline(always)]
    fn ask_to_resume(&self, call: u8, waker: &Waker) {
        self.note(call);
        // A combinator with wakers of its own polls only the futures that woke theirs.
        if !current::is_waker_of(waker, self.thread) {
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
        let mut calls = self.calls.take().unwrap_or_default();
        calls.push_back(call);
        self.calls.set(Some(calls));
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
    #[inline(always)]
    pub(super) fn run(owner: Owner, fault: Option<io::Error>) -> Trace {
        let has_fault = fault.is_some();
        // The common cases leave nothing in the step to drop, and should not pay for looking.
        let step = ManuallyDrop::new(Self {
            thread: owner.address(),
            asked: Cell::new(0),
            stamp: Cell::new(None),
            child: Cell::new(None),
            calls: Cell::new(None),
            wait: Cell::new(Wait::EMPTY),
            fault: Cell::new(fault),
        });
        let owner = owner.run(&step);
        if has_fault {
            drop(step.take_fault());
        }
        match (owner, step.asked.get()) {
            (Some(owner), 1..NBIO) => Trace::Yield(Thread::with_owner(owner)),
            (Some(owner), NBIO) => Trace::Nbio(Nbio::new(Thread::with_owner(owner))),
            (None, 0) => Trace::Ret,
            (owner, _) => step.first_node(owner),
        }
    }

    /// Empties the step.
    #[inline(never)]
    fn first_node(&self, owner: Option<Owner>) -> Trace {
        let (child, calls) = (self.child.take(), self.calls.take());
        let mut wait = self.wait.replace(Wait::EMPTY);
        wait.apply_withdrawals();
        match (owner, self.asked.get(), child, calls) {
            (Some(owner), 0 | WAIT, ..) => Trace::Wait(wait, Thread::with_owner(owner)),
            (Some(owner), FORK, Some(child), None) => Trace::Fork(child, Thread::with_owner(owner)),
            (None, _, None, None) => Trace::Ret,
            (owner, _, child, calls) => {
                let mut calls = calls.map_or_else(VecDeque::new, |calls| *calls);
                if let Some(child) = child {
                    calls.push_front(Call::Fork(child));
                }
                self.backlog(calls, wait, owner).next_node()
            }
        }
    }

    /// Orders the nodes of a step: forks and jobs as asked, the wait, then how the thread goes on.
    #[cold]
    fn backlog(
        &self,
        mut calls: VecDeque<Call>,
        wait: Wait,
        mut owner: Option<Owner>,
    ) -> Box<Backlog> {
        if let Some(exiting) = owner.take_if(|_| self.has_asked(EXIT)) {
            exiting.exit();
        }
        if let Some(owner) = &owner {
            if !wait.requests().is_empty() {
                calls.push_back(Call::Wait(wait));
            }
            if self.has_asked(NBIO) {
                calls.push_back(Call::Nbio);
            } else if self.has_asked(YIELD) || calls.is_empty() {
                calls.push_back(Call::Yield);
            } else if self.has_asked(RUNNABLE) {
                // The last node may be one that parks.
                owner.notify();
            }
        }
        Backlog::new(calls, owner, self.thread)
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
