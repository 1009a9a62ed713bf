//! The scheduler's side of a step: running it, and how what it asked for becomes nodes.

use super::budget::{Grant, Mode, Used};
use super::turn::Epoch;
use super::{Budget, CancelMode, Entry, Place, STEP, Spin, Step};
use super::{FORK, MOVE, NBIO, RUNNABLE, WAIT, WOKEN, YIELD};
use crate::machine::backlog::{Asked, Backlog};
use crate::machine::raw::{Owner, lent, running};
use crate::primitives::{os_thread_local, unlikely};
use crate::trace::{Nbio, Thread, Trace, Wait};
use std::cell::Cell;
use std::collections::VecDeque;
use std::io;

os_thread_local! {
    /// By the last step that ran with another put aside.
    static USED_ASIDE: Cell<Used> = Cell::new(Used { calls: 0, is_cut: false });
}

impl Step {
    pub(super) const fn empty() -> Self {
        Self {
            asked: Cell::new(0),
            cancel_mode: Cell::new(CancelMode::Thread),
            budget: Budget::new(Mode::Counted),
            max_calls: Cell::new(0),
            child: Cell::new(None),
            calls: Cell::new(VecDeque::new()),
            wait: Cell::new(Wait::EMPTY),
            fault: Cell::new(None),
            place: Cell::new(Place::Worker),
            spin: Cell::new(Spin::NONE),
            is_unconstrained: Cell::new(false),
        }
    }

    #[inline(always)]
    pub(crate) fn run(owner: Owner, grant: Grant) -> Trace {
        if running::address() == 0 {
            Self::run_here(owner, grant)
        } else {
            Self::run_aside(owner, Entry::default(), grant)
        }
    }

    /// What the step that has just been [`run`](Self::run) has used. It is a call of its own so that
    /// a node is returned in registers.
    #[inline(always)]
    pub(crate) fn used() -> Used {
        if running::address() == 0 {
            STEP.with(|step| step.budget.used())
        } else {
            USED_ASIDE.with(Cell::get)
        }
    }

    /// For a node that comes from no step.
    pub(crate) fn forget_used() {
        USED_ASIDE.with(|used| used.set(Used { calls: 0, is_cut: false }));
        if running::address() == 0 {
            STEP.with(|step| step.budget.set(&Budget::new(step.budget.mode.get())));
        }
    }

    /// Runs a step with what is here put aside: a thread may itself run a scheduler.
    #[cold]
    #[inline(never)]
    pub(crate) fn run_aside(owner: Owner, entry: Entry, grant: Grant) -> Trace {
        Self::put_aside(entry, || {
            let node = Self::run_here(owner, grant);
            USED_ASIDE.with(|used| used.set(Self::used()));
            node
        })
    }

    #[inline]
    pub(crate) fn put_aside<R>(entry: Entry, body: impl FnOnce() -> R) -> R {
        struct Aside(Step);

        impl Drop for Aside {
            fn drop(&mut self) {
                STEP.with(|step| step.swap(&self.0));
            }
        }

        if entry.may_block {
            Epoch::differ_from_other_os_threads();
        }
        let place = Cell::new(if entry.may_block { Place::Pool } else { Place::Worker });
        let aside = Aside(Self { fault: Cell::new(entry.fault), place, ..Self::empty() });
        STEP.with(|step| step.swap(&aside.0));
        let _outer_layer = lent::hide_outer_layer();
        running::put_aside(body)
    }

    fn swap(&self, other: &Self) {
        let Self {
            asked,
            cancel_mode,
            budget,
            max_calls,
            child,
            calls,
            wait,
            fault,
            place,
            spin,
            is_unconstrained,
        } = self;
        asked.swap(&other.asked);
        cancel_mode.swap(&other.cancel_mode);
        let ours = budget.clone();
        budget.set(&other.budget);
        other.budget.set(&ours);
        max_calls.swap(&other.max_calls);
        child.swap(&other.child);
        calls.swap(&other.calls);
        wait.swap(&other.wait);
        fault.swap(&other.fault);
        place.swap(&other.place);
        spin.swap(&other.spin);
        is_unconstrained.swap(&other.is_unconstrained);
    }

    #[inline(always)]
    fn run_here(owner: Owner, grant: Grant) -> Trace {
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
            step.asked.set(0);
            step.cancel_mode.set(CancelMode::Thread);
            step.budget.set(&Budget::new(grant.mode));
            step.max_calls.set(grant.max_calls);
        });
        let unwinding = Unwinding;
        let owner = owner.step();
        std::mem::forget(unwinding);
        let asked = STEP.with(|step| step.asked.get());
        match (owner, asked) {
            (Some(owner), YIELD) => Trace::Yield(Thread::with_owner(owner)),
            (Some(owner), 0) => {
                unlikely();
                Trace::Wait(Wait::EMPTY, Thread::with_owner(owner))
            }
            (owner, asked) => {
                unlikely();
                Self::node(owner, asked, address)
            }
        }
    }

    #[inline(always)]
    fn node(owner: Option<Owner>, asked: u8, address: usize) -> Trace {
        if asked & NBIO != 0 {
            Epoch::advance();
        }
        match (owner, asked) {
            (Some(owner), WOKEN) => Trace::Yield(Thread::with_owner(owner)),
            (Some(owner), NBIO) => Trace::Nbio(Nbio::new(Thread::with_owner(owner))),
            (Some(owner), FORK) => {
                let child = STEP.with(|step| step.child.take());
                Trace::Fork(child.expect("a fork leaves its child"), Thread::with_owner(owner))
            }
            (Some(owner), WAIT) => Trace::Wait(Self::take_wait(), Thread::with_owner(owner)),
            (None, 0 | WOKEN) => Trace::Ret,
            (owner, asked) => Self::first_of_several(owner, asked, address),
        }
    }

    #[inline]
    fn take_wait() -> Wait {
        let mut wait = STEP.with(|step| step.wait.replace(Wait::EMPTY));
        wait.close();
        wait
    }

    /// Orders the nodes of a step: forks and jobs as asked, the wait, then how the thread goes on.
    #[inline(never)]
    fn first_of_several(mut owner: Option<Owner>, asked: u8, address: usize) -> Trace {
        let (child, mut calls) = STEP.with(|step| (step.child.take(), step.calls.take()));
        if let Some(child) = child {
            calls.push_front(Asked::Fork(child));
        }
        let mut wait = Self::take_wait();
        if let Some(owner) = &mut owner {
            let goes_to_pool = asked & MOVE != 0 && owner.set_detached(!Self::is_on_the_pool());
            if asked & RUNNABLE != 0 {
                wait.drop_renewals();
            }
            if !wait.is_empty() {
                calls.push_back(Asked::Wait(wait));
            }
            if asked & NBIO != 0 {
                calls.push_back(Asked::Nbio);
            } else if asked & YIELD != 0 || (calls.is_empty() && !goes_to_pool) {
                calls.push_back(Asked::Yield);
            } else if asked & RUNNABLE != 0 && !matches!(calls.back(), None | Some(Asked::Fork(_)))
            {
                // The last node parks the thread, which must come straight back.
                owner.notify();
            }
        } else {
            wait.turn_down();
        }
        Backlog::first_node(calls, owner, address)
    }

    /// The fault of a step that turned out to need the pool.
    pub(crate) fn take_leftover_fault() -> Option<io::Error> {
        STEP.with(|step| step.take_fault())
    }
}
