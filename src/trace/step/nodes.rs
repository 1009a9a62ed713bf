//! The scheduler's side of a step: running it, and how what it asked for becomes nodes.

use super::turn::Stamp;
use super::{Budget, Enclosure, Entry, Place, STEP, Spin, Step};
use super::{FORK, MOVE, NBIO, RUNNABLE, WAIT, WOKEN, YIELD};
use crate::primitives::unlikely;
use crate::trace::backlog::{Asked, Backlog};
use crate::trace::raw::{Owner, running};
use crate::trace::{Nbio, Thread, Trace, Wait};
use std::cell::Cell;
use std::collections::VecDeque;
use std::io;

impl Step {
    pub(super) const fn empty() -> Self {
        Self {
            asked: Cell::new(0),
            enclosure: Cell::new(Enclosure::Thread),
            budget: Budget::nodes(),
            child: Cell::new(None),
            calls: Cell::new(VecDeque::new()),
            wait: Cell::new(Wait::EMPTY),
            fault: Cell::new(None),
            place: Cell::new(Place::Worker),
            spin: Cell::new(Spin::NONE),
        }
    }

    /// Runs a step, and returns its first node and what is left of its budget.
    #[inline(always)]
    pub(in crate::trace) fn run(owner: Owner, budget: Budget) -> (Trace, Budget) {
        if running::address() == 0 {
            return Self::run_here(owner, budget);
        }
        let mut left = budget;
        (Self::run_nested(owner, &mut left), left)
    }

    /// A thread may itself run a scheduler.
    #[cold]
    #[inline(never)]
    fn run_nested(owner: Owner, budget: &mut Budget) -> Trace {
        let node;
        (node, *budget) =
            Self::put_aside(Entry::default(), || Self::run_here(owner, budget.clone()));
        node
    }

    /// Runs a step with what is here put aside.
    #[cold]
    #[inline(never)]
    pub(in crate::trace) fn run_aside(owner: Owner, entry: Entry, budget: Budget) -> Trace {
        Self::put_aside(entry, || Self::run_here(owner, budget).0)
    }

    #[inline]
    pub(in crate::trace) fn put_aside<R>(entry: Entry, body: impl FnOnce() -> R) -> R {
        struct Aside(Step);

        impl Drop for Aside {
            fn drop(&mut self) {
                STEP.with(|step| step.swap(&self.0));
            }
        }

        if entry.may_block {
            Stamp::differ_from_other_os_threads();
        }
        let place = Cell::new(if entry.may_block { Place::Pool } else { Place::Worker });
        let aside = Aside(Self { fault: Cell::new(entry.fault), place, ..Self::empty() });
        STEP.with(|step| step.swap(&aside.0));
        running::put_aside(body)
    }

    fn swap(&self, other: &Self) {
        let Self { asked, enclosure, budget, child, calls, wait, fault, place, spin } = self;
        asked.swap(&other.asked);
        enclosure.swap(&other.enclosure);
        let ours = budget.clone();
        budget.set(&other.budget);
        other.budget.set(&ours);
        child.swap(&other.child);
        calls.swap(&other.calls);
        wait.swap(&other.wait);
        fault.swap(&other.fault);
        place.swap(&other.place);
        spin.swap(&other.spin);
    }

    #[inline(always)]
    fn run_here(owner: Owner, budget: Budget) -> (Trace, Budget) {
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
            step.enclosure.set(Enclosure::Thread);
            step.budget.set(&budget);
        });
        let unwinding = Unwinding;
        let owner = owner.step();
        std::mem::forget(unwinding);
        let (asked, left) = STEP.with(|step| (step.asked.get(), step.budget.clone()));
        let node = match (owner, asked) {
            (Some(owner), YIELD) => Trace::Yield(Thread::with_owner(owner)),
            (Some(owner), 0) => {
                unlikely();
                Trace::Wait(Wait::EMPTY, Thread::with_owner(owner))
            }
            (owner, asked) => {
                unlikely();
                Self::node(owner, asked, address)
            }
        };
        (node, left)
    }

    #[inline(always)]
    fn node(owner: Option<Owner>, asked: u8, address: usize) -> Trace {
        if asked & NBIO != 0 {
            Stamp::advance();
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
    pub(in crate::trace) fn take_leftover_fault() -> Option<io::Error> {
        STEP.with(|step| step.take_fault())
    }
}
