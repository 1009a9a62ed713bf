//! The scheduler's side of a step: running it, and how what it asked for becomes nodes.

use super::{BUDGET, EXIT, FORK, MOVE, NBIO, RUNNABLE, WAIT, WOKEN, YIELD};
use super::{Enclosure, Entry, Escape, Place, STEP, Stamp, Step};
use crate::primitives::unlikely;
use crate::trace::backlog::{Asked, Backlog};
use crate::trace::join_error::Thrown;
use crate::trace::raw::{Owner, running};
use crate::trace::{Nbio, Thread, Trace, Wait};
use std::cell::Cell;
use std::collections::VecDeque;
use std::io;

impl Step {
    pub(super) const fn empty() -> Self {
        Self {
            asked: Cell::new(0),
            spent: Cell::new(0),
            enclosure: Cell::new(Enclosure::Thread),
            escape: Cell::new(None),
            is_intercepted: Cell::new(false),
            stamp: Cell::new(Stamp::FIRST),
            child: Cell::new(None),
            calls: Cell::new(VecDeque::new()),
            wait: Cell::new(Wait::EMPTY),
            fault: Cell::new(None),
            place: Cell::new(Place::Worker),
            destination: Cell::new(Place::Worker),
        }
    }

    #[inline(always)]
    pub(in crate::trace) fn run(owner: Owner) -> Trace {
        if running::address() == 0 {
            Self::run_here(owner, 0)
        } else {
            Self::run_aside(owner, Entry::default())
        }
    }

    /// Runs a step with what is here put aside: a thread may itself run a scheduler.
    #[cold]
    #[inline(never)]
    pub(in crate::trace) fn run_aside(owner: Owner, entry: Entry) -> Trace {
        Self::put_aside(entry, || Self::run_here(owner, 0))
    }

    /// Runs a step that yields at its second wait, and also returns whether it did.
    pub(in crate::trace) fn run_finely(owner: Owner) -> (Trace, bool) {
        let step = || {
            let node = Self::run_here(owner, BUDGET - 1);
            (node, STEP.with(|step| step.spent.get() > BUDGET))
        };
        if running::address() == 0 { step() } else { Self::put_aside(Entry::default(), step) }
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
            STEP.with(|step| step.stamp.set(step.stamp.get().unlike_other_os_threads()));
        }
        let place = Cell::new(if entry.may_block { Place::Pool } else { Place::Worker });
        let aside = Aside(Self { fault: Cell::new(entry.fault), place, ..Self::empty() });
        STEP.with(|step| step.swap(&aside.0));
        running::put_aside(body)
    }

    fn swap(&self, other: &Self) {
        let Self {
            asked,
            spent,
            enclosure,
            escape,
            is_intercepted,
            stamp: _,
            child,
            calls,
            wait,
            fault,
            place,
            destination,
        } = self;
        asked.swap(&other.asked);
        spent.swap(&other.spent);
        enclosure.swap(&other.enclosure);
        escape.swap(&other.escape);
        is_intercepted.swap(&other.is_intercepted);
        child.swap(&other.child);
        calls.swap(&other.calls);
        wait.swap(&other.wait);
        fault.swap(&other.fault);
        place.swap(&other.place);
        destination.swap(&other.destination);
    }

    #[inline(always)]
    fn run_here(owner: Owner, spent: u16) -> Trace {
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
            step.spent.set(spent);
            step.enclosure.set(Enclosure::Thread);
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
            STEP.with(|step| step.stamp.set(step.stamp.get().next()));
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
        wait.apply_withdrawals();
        wait
    }

    /// Orders the nodes of a step: forks and jobs as asked, the wait, then how the thread goes on.
    #[inline(never)]
    fn first_of_several(mut owner: Option<Owner>, asked: u8, address: usize) -> Trace {
        let (child, mut calls) = STEP.with(|step| (step.child.take(), step.calls.take()));
        if let Some(child) = child {
            calls.push_front(Asked::Fork(child));
        }
        let wait = Self::take_wait();
        if asked & EXIT != 0
            && let (Some(escape), Some(exiting)) = (Self::replace_escape(None), owner.take())
        {
            exiting.exit(match *escape {
                Escape::Exit | Escape::Jump(_) => None,
                Escape::Throw(exception) => Some(Box::new(Thrown(exception))),
                Escape::Panic(payload) => Some(payload),
            });
        }
        if let Some(owner) = &mut owner {
            let wants_pool = || STEP.with(|step| step.destination.get() == Place::Pool);
            let goes_to_pool = asked & MOVE != 0 && owner.set_detached(wants_pool());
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
        }
        Backlog::first_node(calls, owner, address)
    }

    /// The fault of a step that turned out to need the pool.
    pub(in crate::trace) fn take_leftover_fault() -> Option<io::Error> {
        STEP.with(|step| step.take_fault())
    }
}
