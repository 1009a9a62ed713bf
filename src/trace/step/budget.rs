//! How much one step may do without waiting, so that an always-ready loop starves nobody.
//!
//! | counted apart | which are | when none is left |
//! |---|---|---|
//! | calls | effects, such as a read: see [`Turn`](super::Turn) | an `Nbio` node |
//! | waits | locks, messages, items of streams, poll-based I/O | a `Yield` node |
//! | passes | combinators, joins and due sleeps, which touch nothing shared | a `Yield` node |
//!
//! The first refusal *cuts* the step: all three drop to zero, so that the whole thread is soon
//! pending. Three rules keep a cut from starving a future that is ready:
//!
//! - A future that is refused step after step, behind a busy sibling, gets through: see [`Coop`].
//! - So does one that is refused over and over within a step that does not end, as under another
//!   crate's `block_on`, or in its `select!` beside an arm that is always ready: see [`Spin`].
//! - A poll with a waker that does nothing, as in `now_or_never`, is never refused.

use super::{CALLS, Entry, FORK, NBIO, STEP, Step};
use crate::trace::raw::{running, scheduler};
use std::cell::Cell;
use std::task::{Poll, Waker, ready};

/// How many waits, and how many passes, a step starts with.
const FULL: u8 = 128;
/// How many refusals of one future in one step show that the step is not going to end.
const MAX_REPEATS: u8 = 16;

/// Who lets a call go ahead.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(super) enum Mode {
    /// The scheduler, after an `Nbio` node.
    Nodes,
    /// The same, and the step has only one wait.
    Fine,
    /// The budget.
    InLine,
    /// The scheduler, which is asked within the step. So it is for each wait but the first.
    Asking,
}

/// What is left of a step's budget.
#[derive(Clone)]
#[repr(C)]
pub(crate) struct Budget {
    pub(super) mode: Cell<Mode>,
    pub(super) waits: Cell<u8>,
    pub(super) passes: Cell<u8>,
    pub(super) is_cut: Cell<bool>,
    /// Whether a call has gone ahead after its node.
    pub(super) has_called: Cell<bool>,
    pub(super) calls: Cell<u8>,
}

impl Budget {
    /// How many calls a step gets where its scheduler has named no number.
    pub(in crate::trace) const USUAL_CALLS: u8 = 64;

    #[inline(always)]
    const fn new(mode: Mode, waits: u8, calls: u8) -> Self {
        Self {
            mode: Cell::new(mode),
            waits: Cell::new(waits),
            passes: Cell::new(FULL),
            is_cut: Cell::new(false),
            has_called: Cell::new(false),
            calls: Cell::new(calls),
        }
    }

    #[inline(always)]
    pub(in crate::trace) const fn nodes() -> Self {
        Self::new(Mode::Nodes, FULL, 0)
    }

    pub(in crate::trace) fn fine() -> Self {
        Self::new(Mode::Fine, 1, 0)
    }

    #[inline(always)]
    pub(in crate::trace) fn in_line(calls: u8) -> Self {
        Self::new(Mode::InLine, FULL, calls)
    }

    pub(in crate::trace) fn asking() -> Self {
        Self::new(Mode::Asking, 1, 0)
    }

    #[inline(always)]
    pub(in crate::trace) fn is_cut(&self) -> bool {
        self.is_cut.get()
    }

    #[inline(always)]
    pub(in crate::trace) fn calls_left(&self) -> u8 {
        if self.is_cut() { 0 } else { self.calls.get() }
    }

    #[inline(always)]
    pub(super) fn set(&self, other: &Self) {
        self.mode.set(other.mode.get());
        self.is_cut.set(other.is_cut.get());
        self.has_called.set(other.has_called.get());
        self.set_counts(other.waits.get(), other.passes.get(), other.calls.get());
    }

    #[inline(always)]
    fn set_counts(&self, waits: u8, passes: u8, calls: u8) {
        self.waits.set(waits);
        self.passes.set(passes);
        self.calls.set(calls);
    }

    /// Polls the second of two siblings. If the first has cut the step, the second gets as much as
    /// the first had, which is `self`.
    #[inline]
    pub(crate) fn renewed<R>(self, poll: impl FnOnce() -> R) -> R {
        let is_renewed = STEP.with(|step| {
            let left = &step.budget;
            let is_renewed =
                left.is_cut() && left.waits.get() == 0 && left.mode.get() != Mode::Fine;
            if is_renewed {
                left.set_counts(self.waits.get(), self.passes.get(), self.calls.get());
            }
            is_renewed
        });
        let result = poll();
        if is_renewed {
            STEP.with(|step| step.budget.cut());
        }
        result
    }

    pub(super) fn refill(&self) {
        self.set_counts(FULL, FULL, Self::USUAL_CALLS);
    }

    pub(super) fn cut(&self) {
        self.is_cut.set(true);
        // A fine step is cut all the time, and stored schedules count on its combinators going on.
        let passes = if self.mode.get() == Mode::Fine { self.passes.get() } else { 0 };
        self.set_counts(0, passes, 0);
    }
}

/// Notices that one future is refused again and again in one step, in constant space.
///
/// It watches one address at a time, and picks anew whenever the number of refusals has doubled,
/// as in Brent's search for a cycle. A plain count would not do: one poll of a wide `select_all`
/// is thousands of refusals, and that step must end.
#[derive(Clone, Copy)]
pub(super) struct Spin {
    watched: usize,
    repeats: u8,
    refusals: u16,
}

impl Spin {
    pub(super) const NONE: Self = Self { watched: 0, repeats: 0, refusals: 0 };

    /// Counts a refusal of the future at `address`, and returns whether that is one too many.
    fn count(&mut self, address: usize) -> bool {
        self.refusals += 1;
        if address == self.watched {
            self.repeats += 1;
        } else if self.refusals.is_power_of_two() {
            (self.watched, self.repeats) = (address, 1);
        }
        let is_spinning = self.repeats == MAX_REPEATS || self.refusals == u16::MAX;
        if is_spinning {
            *self = Self::NONE;
        }
        is_spinning
    }
}

/// A field of each future that spends the budget's waits. It counts that future's refusals, and
/// lets it through at every 128th, whatever its siblings have spent.
#[derive(Debug, Default)]
pub(crate) struct Coop(u8);

impl Coop {
    /// Whether a wait may be tried. Call [`Step::spend`] if it then ends.
    #[inline]
    pub(crate) fn poll_proceed(&mut self, waker: &Waker) -> Poll<()> {
        let address = std::ptr::from_ref(self).addr();
        Step::poll_proceed(address, waker, || self.is_overdue())
    }

    /// Counts a refusal.
    pub(crate) fn is_overdue(&mut self) -> bool {
        self.0 = (self.0 + 1) % FULL;
        self.0 == 0
    }
}

impl Step {
    /// [`Coop::poll_proceed`] for a future at `address` whose `Coop` is costly to reach.
    #[inline]
    pub(crate) fn poll_proceed(
        address: usize,
        waker: &Waker,
        mut is_overdue: impl FnMut() -> bool,
    ) -> Poll<()> {
        ready!(Self::poll_uncancelled(waker));
        if STEP.with(|step| step.budget.waits.get()) > 0 {
            return Poll::Ready(());
        }
        Self::poll_without_waits(address, waker, &mut is_overdue)
    }

    #[cold]
    fn poll_without_waits(
        address: usize,
        waker: &Waker,
        is_overdue: &mut dyn FnMut() -> bool,
    ) -> Poll<()> {
        STEP.with(|step| {
            if running::address() != 0 && !is_noop(waker) && step.may_go_on() {
                step.budget.waits.set(1);
                return Poll::Ready(());
            }
            step.refuse(address, waker, is_overdue)
        })
    }

    /// Counts a wait that has ended with `result`.
    #[inline]
    pub(crate) fn spend<T>(result: T) -> T {
        STEP.with(|step| step.budget.waits.set(step.budget.waits.get().saturating_sub(1)));
        result
    }

    /// Takes a pass for the future at `address`, or yields. A future asks only once, and goes on
    /// at its next poll whatever the answer was.
    #[inline]
    pub(crate) fn poll_pass(address: usize, waker: &Waker) -> Poll<()> {
        STEP.with(|step| match step.budget.passes.get().checked_sub(1) {
            Some(left) => {
                step.budget.passes.set(left);
                Poll::Ready(())
            }
            // The future decides for itself what being cancelled means.
            None if Self::is_cancelling() => Poll::Ready(()),
            None => step.refuse(address, waker, &mut || false),
        })
    }

    /// Cuts the step and yields, unless that would starve the future at `address`.
    #[cold]
    fn refuse(
        &self,
        address: usize,
        waker: &Waker,
        is_overdue: &mut dyn FnMut() -> bool,
    ) -> Poll<()> {
        if running::address() != 0 && is_noop(waker) {
            return Poll::Ready(());
        }
        if running::address() == 0 || self.is_spinning(address) || is_overdue() {
            self.budget.refill();
            return Poll::Ready(());
        }
        self.budget.cut();
        Self::ask_yield(waker);
        Poll::Pending
    }

    /// Counts that the future at `address` is about to be put off.
    pub(super) fn is_spinning(&self, address: usize) -> bool {
        let is_first = !self.budget.is_cut() && !self.has_asked(NBIO);
        let mut spin = if is_first { Spin::NONE } else { self.spin.get() };
        let is_spinning = spin.count(address);
        self.spin.set(spin);
        is_spinning
    }

    /// Asks the scheduler, if it wants to be asked and has not yet said no.
    pub(super) fn may_go_on(&self) -> bool {
        let has_unseen_nodes = self.has_asked(FORK | CALLS);
        self.budget.mode.get() == Mode::Asking
            && !self.budget.is_cut()
            && Self::put_aside(Entry::default(), || scheduler::ask(has_unseen_nodes))
    }

    /// Whether a call that need not wait usually finishes in its first poll.
    #[inline]
    pub(crate) fn is_in_line(&self) -> bool {
        matches!(self.budget.mode.get(), Mode::InLine | Mode::Asking)
    }

    /// The same, of the step that has just run here.
    pub(in crate::trace) fn was_in_line() -> bool {
        STEP.with(|step| step.is_in_line())
    }

    /// Has the step stop at its next call, so that the scheduler sees a changed tag before that.
    pub(crate) fn stop_at_next_call() {
        STEP.with(|step| {
            if step.budget.mode.get() == Mode::InLine {
                step.budget.mode.set(Mode::Nodes);
            }
        });
    }

    /// The budget as it is before the first of two siblings is polled.
    #[inline]
    pub(crate) fn share_budget() -> Budget {
        STEP.with(|step| step.budget.clone())
    }
}

/// Whether nobody can be waiting for `waker`. That of std and that of `futures` both have no data.
pub(super) fn is_noop(waker: &Waker) -> bool {
    waker.data().is_null()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spin_is_found_in_a_cycle_of_any_length() {
        for length in [1, 2, 3, 7, 100, 1000] {
            let mut spin = Spin::NONE;
            let found = (0..).position(|refusal: usize| spin.count(1 + refusal % length));
            assert!(found.unwrap() <= 48 * length, "{found:?} for {length}");
        }
    }

    #[test]
    fn one_refusal_of_each_of_many_futures_is_no_spin() {
        let mut spin = Spin::NONE;
        assert!(!(1..60_000).any(|address| spin.count(address)));
    }
}
