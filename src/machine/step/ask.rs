//! The thread's side of a step: how its code asks.

use super::{CALLS, FORK, MOVE, NBIO, RUNNABLE, WAIT, WOKEN, YIELD};
use super::{Place, STEP, Step};
use crate::machine::backlog::Asked;
use crate::machine::raw::{is_waker_of, running};
use crate::primitives::unlikely;
use crate::trace::wait::{Request, RequestKey};
use crate::trace::{Aio, Blio, Call, Thread, Wait};
use std::collections::VecDeque;
use std::io;
use std::task::Waker;

impl Step {
    /// Calls `ask` with the running step, for the `call` that a panic is to name.
    ///
    /// # Panics
    /// If there is none.
    #[inline(always)]
    #[track_caller]
    pub(crate) fn with<R>(call: &str, ask: impl FnOnce(&Self) -> R) -> R {
        match Self::try_with(ask) {
            Some(result) => result,
            None => outside_a_thread(call),
        }
    }

    #[inline(always)]
    pub(crate) fn try_with<R>(ask: impl FnOnce(&Self) -> R) -> Option<R> {
        STEP.with(|step| (running::address() != 0).then(|| ask(step)))
    }

    /// Takes back a request that has not become a node yet, and returns whether there was one.
    #[inline]
    pub(crate) fn withdraw(key: RequestKey) -> bool {
        let withdraw = |step: &Self| {
            step.has_asked(WAIT) && step.edit_wait(|wait| wait.withdraw(key)).is_some()
        };
        Self::try_with(withdraw) == Some(true)
    }

    /// Also works under other executors, where it is a plain wake-up.
    #[inline(always)]
    pub(crate) fn ask_yield(waker: &Waker) {
        // Outside a step no waker is the thread's own, and the next step starts by clearing the
        // note.
        STEP.with(|step| step.ask_to_resume(YIELD, waker));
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

    /// Takes back the forks whose threads may start on any OS thread. Jobs and operations are taken
    /// back too, each in a new thread that only asks for it again.
    pub(crate) fn withdraw_work(&self) -> Vec<Thread> {
        let asked = self.child.take().map(Asked::Fork).into_iter().chain(self.calls.take());
        let mut forks = Vec::new();
        if self.has_asked(FORK) {
            self.asked.set(self.asked.get() & !FORK | WOKEN);
        }
        for call in asked {
            match call {
                Asked::Fork(child) if child.pinned_to().is_none() => forks.push(child),
                Asked::Blio(_) | Asked::Aio(_) => forks.push(Thread::new(async move {
                    Self::with("a job or an operation", |step| step.push_call(call));
                })),
                other => self.push_call(other),
            }
        }
        forks
    }

    pub(crate) fn ask_blio(&self, job: Blio) {
        self.push_call(Asked::Blio(job));
    }

    /// Adds a request, unless this step has it already.
    #[inline(always)]
    pub(crate) fn ask_wait(&self, request: impl FnOnce() -> Request) {
        if self.has_requests() {
            return self.add_request(request());
        }
        // It was empty, which the compiler cannot know.
        std::mem::forget(self.wait.replace(Wait::of(request)));
        self.note(WAIT);
    }

    #[inline(never)]
    fn add_request(&self, request: Request) {
        drop(self.edit_wait(|wait| wait.insert(request)));
    }

    /// Whether the step has made any, even one that it has withdrawn.
    #[inline(always)]
    pub(crate) fn has_requests(&self) -> bool {
        self.has_asked(WAIT)
    }

    pub(crate) fn ask_aio(&self, operation: Aio) {
        self.push_call(Asked::Aio(operation));
    }

    pub(crate) fn ask_call(&self, call: Call) {
        self.push_call(Asked::Call(call));
    }

    /// Asks for the next step to be at the other place.
    pub(crate) fn ask_move(&self, waker: &Waker) {
        self.ask_to_resume(MOVE, waker);
    }

    /// Takes back a move. The thread still has another step, in which others can ask again.
    pub(crate) fn withdraw_move(&self) {
        if self.is_moving() {
            self.asked.set(self.asked.get() & !MOVE | WOKEN);
        }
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
    pub(crate) fn ask_for_the_pool() {
        STEP.with(|step| step.note(MOVE));
    }

    /// Whether the future that holds `waker` will be polled again without asking for anything.
    #[inline]
    pub(crate) fn will_poll_again(&self, waker: &Waker) -> bool {
        self.has_asked(RUNNABLE) && self.is_own(waker)
    }

    /// Whether `waker` is the running thread's own, and not a combinator's or another thread's.
    #[inline(always)]
    pub(crate) fn is_own(&self, waker: &Waker) -> bool {
        is_waker_of(waker, running::address())
    }

    /// Runs `poll`, and also returns whether it may have been put off by something that need not
    /// wait: a node that it asked for, or a spent budget.
    #[inline]
    pub(crate) fn notice_put_off<R>(poll: impl FnOnce() -> R) -> (R, bool) {
        let before = STEP.with(|step| step.asked.get());
        let (result, stops) = (poll(), NBIO | (YIELD | FORK) & !before);
        (result, Self::try_with(|step| step.has_asked(stops) || step.budget.is_cut()) == Some(true))
    }

    /// The error with which a layer wants this step's I/O effect to fail.
    #[inline]
    pub(crate) fn take_fault(&self) -> Option<io::Error> {
        self.fault.take()
    }

    /// Records a wake-up of the thread at `address`, if that is the one running.
    #[inline]
    pub(crate) fn note_wake(address: usize) -> bool {
        STEP.with(|step| {
            let is_running = address == running::address();
            if is_running {
                step.note(WOKEN);
            }
            is_running
        })
    }

    #[inline(always)]
    pub(super) fn ask_to_resume(&self, call: u8, waker: &Waker) {
        self.note(call);
        // A combinator with wakers of its own polls only the futures that woke theirs.
        if !self.is_own(waker) {
            unlikely();
            waker.wake_by_ref();
        }
    }

    #[inline(always)]
    pub(super) fn note(&self, calls: u8) {
        self.asked.set(self.asked.get() | calls);
    }

    #[inline(always)]
    pub(super) fn has_asked(&self, calls: u8) -> bool {
        self.asked.get() & calls != 0
    }

    #[inline(never)]
    pub(super) fn push_call(&self, call: Asked) {
        /// A shorter list is not searched for calls that nobody waits for.
        const FIRST_SWEEP: usize = 64;
        let mut calls = self.calls.take();
        let mut abandoned = VecDeque::new();
        if calls.len() >= FIRST_SWEEP && calls.len() == calls.capacity() {
            (abandoned, calls) = calls.into_iter().partition(Asked::is_abandoned);
            calls.reserve(calls.len());
        }
        calls.push_back(call);
        self.calls.set(calls);
        self.note(CALLS);
        // Last, because their destructors may make calls.
        drop(abandoned);
    }

    /// What `edit` returns is dropped once the wait is back in place: it may run a foreign waker.
    #[inline]
    fn edit_wait<R>(&self, edit: impl FnOnce(&mut Wait) -> R) -> R {
        let mut wait = self.wait.replace(Wait::EMPTY);
        let removed = edit(&mut wait);
        self.wait.set(wait);
        removed
    }
}

#[cold]
#[track_caller]
pub(crate) fn outside_a_thread(call: &str) -> ! {
    panic!(
        "{call} was used outside an unspool thread: \
         run this code with `unspool::run`, or start it with `Handle::fork`"
    )
}
