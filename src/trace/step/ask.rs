//! The thread's side of a step: how its code asks.

use super::{BUDGET, CALLS, FORK, MOVE, NBIO, RUNNABLE, WAIT, WOKEN, YIELD};
use super::{Place, STEP, Stamp, Step};
use crate::primitives::unlikely;
use crate::trace::backlog::Asked;
use crate::trace::raw::{is_waker_of, running};
use crate::trace::wait::{Request, RequestKey};
use crate::trace::{Aio, Blio, Call, Thread, Wait};
use std::io;
use std::task::{Poll, Waker};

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
        STEP.with(|step| (running::address() != 0).then(|| ask(step)))
    }

    /// Whether a wait may be tried. One that is being cancelled may not, since nobody would see its
    /// result, and the step yields once it has [spent](Self::spend) its budget.
    #[inline]
    pub(crate) fn poll_budget(waker: &Waker) -> Poll<()> {
        if Self::is_cancelling() {
            return Poll::Pending;
        }
        if STEP.with(|step| step.spent.get()) < BUDGET || running::address() == 0 {
            return Poll::Ready(());
        }
        // The count wraps, which lets an executor inside a step through in the end.
        Self::spend(());
        Self::ask_yield(waker);
        Poll::Pending
    }

    /// Counts a wait that has ended with `result`.
    #[inline]
    pub(crate) fn spend<T>(result: T) -> T {
        STEP.with(|step| step.spent.set(step.spent.get().wrapping_add(1)));
        result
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
        // Outside a step no waker is the thread's own, and the next step starts by clearing the
        // note.
        STEP.with(|step| step.ask_to_resume(YIELD, waker));
    }

    #[inline]
    pub(crate) fn ask_nbio(&self, waker: &Waker) {
        self.ask_to_resume(NBIO, waker);
    }

    #[inline]
    pub(crate) fn ask_fork(&self, child: Thread, waker: &Waker) {
        if self.has_asked(FORK | CALLS) {
            self.push_call(Asked::Fork(child));
        } else {
            self.child.set(Some(child));
        }
        self.ask_to_resume(FORK, waker);
    }

    pub(crate) fn ask_blio(&self, job: Blio) {
        self.push_call(Asked::Blio(job));
    }

    #[inline]
    pub(crate) fn ask_wait(&self, request: Request) {
        self.edit_wait(|wait| wait.push(request));
        self.note(WAIT);
    }

    pub(crate) fn ask_aio(&self, operation: Aio) {
        self.push_call(Asked::Aio(operation));
    }

    pub(crate) fn ask_call(&self, call: Call) {
        self.push_call(Asked::Call(call));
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
    pub(in crate::trace) fn ask_for_the_pool() {
        STEP.with(|step| {
            step.destination.set(Place::Pool);
            step.note(MOVE);
        });
    }

    /// Whether the future that holds `waker` will be polled again without asking for anything.
    #[inline]
    pub(crate) fn will_poll_again(&self, waker: &Waker) -> bool {
        self.has_asked(RUNNABLE) && is_waker_of(waker, running::address())
    }

    /// Whether a call that could be finished now has been put off to the next step.
    pub(crate) fn has_put_off() -> bool {
        Self::try_with(|step| step.has_asked(NBIO) || step.spent.get() > BUDGET) == Some(true)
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
    pub(in crate::trace) fn note_wake(address: usize) -> bool {
        STEP.with(|step| {
            let is_running = address == running::address();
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
        if !is_waker_of(waker, running::address()) {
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

    fn push_call(&self, call: Asked) {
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

#[cold]
#[track_caller]
fn outside_a_thread() -> ! {
    panic!(
        "an unspool system call was awaited outside an unspool thread: \
         run this code with `unspool::run`, or start it with `Handle::fork`"
    )
}
