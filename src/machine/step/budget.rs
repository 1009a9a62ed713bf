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
use crate::machine::raw::{lent, running};
use crate::primitives::unlikely;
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
    /// The budget, up to its limit. Beyond that the scheduler, after an `Nbio` node.
    Counted,
    /// The scheduler, after an `Nbio` node. The step has only one wait.
    Fine,
    /// The scheduler, which is asked within the step, before each call or wait but the first.
    Asking,
}

/// What is left of a step's budget. It is laid out so that a usual step starts with one constant.
#[derive(Clone)]
#[repr(C)]
pub(crate) struct Budget {
    /// How many have ended. Those that were not refused past `FULL` may wrap it, which is a refill.
    waits_spent: Cell<u8>,
    pub(super) passes: Cell<u8>,
    /// How many have gone ahead without a node. `u8::MAX` once the step is cut.
    pub(super) calls_made: Cell<u8>,
    pub(super) is_cut: Cell<bool>,
    /// Whether a call has gone ahead after its node.
    pub(super) has_called: Cell<bool>,
    pub(super) mode: Cell<Mode>,
}

/// What a scheduler allows one step.
#[derive(Clone, Copy)]
pub(crate) struct Grant {
    pub(super) mode: Mode,
    /// How many calls may go ahead without a node.
    pub(super) max_calls: u8,
}

/// What a step has used.
#[derive(Clone, Copy)]
pub(crate) struct Used {
    pub(crate) calls: u8,
    pub(crate) is_cut: bool,
}

impl Grant {
    pub(crate) const NODES: Self = Self::calls(0);
    pub(crate) const FINE: Self = Self { mode: Mode::Fine, max_calls: 0 };
    pub(crate) const ASKING: Self = Self { mode: Mode::Asking, max_calls: 0 };

    #[inline(always)]
    pub(crate) const fn calls(max_calls: u8) -> Self {
        Self { mode: Mode::Counted, max_calls }
    }

    /// For a step on the pool, which makes its calls as the step that has just run here did.
    pub(crate) fn for_detached_step() -> Self {
        const USUAL: u8 = 64;
        Self::calls(if STEP.with(|step| step.is_in_line()) { USUAL } else { 0 })
    }
}

impl Budget {
    #[inline(always)]
    pub(super) const fn new(mode: Mode) -> Self {
        Self {
            waits_spent: Cell::new(if matches!(mode, Mode::Counted) { 0 } else { FULL - 1 }),
            passes: Cell::new(FULL),
            calls_made: Cell::new(0),
            is_cut: Cell::new(false),
            has_called: Cell::new(false),
            mode: Cell::new(mode),
        }
    }

    #[inline(always)]
    pub(super) fn is_cut(&self) -> bool {
        self.is_cut.get()
    }

    #[inline(always)]
    pub(super) fn has_waits(&self) -> bool {
        self.waits_spent.get() < FULL
    }

    #[inline(always)]
    pub(super) fn used(&self) -> Used {
        Used { calls: self.calls_made.get(), is_cut: self.is_cut() }
    }

    #[inline(always)]
    pub(super) fn set(&self, other: &Self) {
        self.mode.set(other.mode.get());
        self.is_cut.set(other.is_cut.get());
        self.has_called.set(other.has_called.get());
        self.set_counts(other.waits_spent.get(), other.passes.get(), other.calls_made.get());
    }

    #[inline(always)]
    fn set_counts(&self, waits_spent: u8, passes: u8, calls_made: u8) {
        self.waits_spent.set(waits_spent);
        self.passes.set(passes);
        self.calls_made.set(calls_made);
    }

    /// Polls the second of two siblings. If the first has cut the step, the second gets as much as
    /// the first had, which is `self`.
    #[inline]
    pub(crate) fn renewed<R>(self, poll: impl FnOnce() -> R) -> R {
        let is_renewed = STEP.with(|step| {
            let left = &step.budget;
            let is_renewed = left.is_cut() && !left.has_waits() && left.mode.get() != Mode::Fine;
            if is_renewed {
                left.set_counts(self.waits_spent.get(), self.passes.get(), self.calls_made.get());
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
        self.set_counts(0, FULL, 0);
    }

    pub(super) fn cut(&self) {
        self.is_cut.set(true);
        // A fine step is cut all the time, and stored schedules count on its combinators going on.
        let passes = if self.mode.get() == Mode::Fine { self.passes.get() } else { 0 };
        self.set_counts(FULL, passes, u8::MAX);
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

/// A field of a future that takes part in the [step's budget](crate::coop).
///
/// It counts the future's refusals, and lets it through at every 128th, so that a busy sibling
/// cannot starve it.
///
/// ```
/// use std::task::{Context, Poll, ready};
/// use unspool::coop::{self, Coop};
///
/// struct Counter(u64, Coop);
///
/// impl Counter {
///     fn poll_next(&mut self, cx: &mut Context<'_>) -> Poll<u64> {
///         ready!(self.1.poll_proceed(cx.waker()));
///         coop::spend();
///         self.0 += 1;
///         Poll::Ready(self.0)
///     }
/// }
/// ```
#[derive(Debug, Default)]
pub struct Coop(u8);

impl Coop {
    /// Ready if a wait may be tried: call [`spend`](crate::coop::spend) if it then ends. Pending,
    /// with a wake-up arranged, if the budget is gone or the future is being cancelled.
    #[inline]
    pub fn poll_proceed(&mut self, waker: &Waker) -> Poll<()> {
        if Step::has_free_waits() { Poll::Ready(()) } else { self.poll_slowly(waker) }
    }

    /// For a future with a place in a queue, which `leave` gives up if the future is being
    /// cancelled. What the queue set aside for it might be just what a clean-up waits for.
    #[inline]
    pub(crate) fn poll_in_queue(&mut self, waker: &Waker, leave: impl FnOnce()) -> Poll<()> {
        let poll = self.poll_proceed(waker);
        if poll.is_pending() && Step::is_cancelling() {
            leave();
        }
        poll
    }

    #[cold]
    #[inline(never)]
    fn poll_slowly(&mut self, waker: &Waker) -> Poll<()> {
        let address = std::ptr::from_ref(self).addr();
        Step::poll_without_waits(address, waker, &mut || self.is_overdue())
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
        if Self::has_free_waits() {
            return Poll::Ready(());
        }
        Self::poll_without_waits(address, waker, &mut is_overdue)
    }

    #[inline(always)]
    fn has_free_waits() -> bool {
        if Self::is_stopped() {
            unlikely();
            return false;
        }
        STEP.with(|step| step.budget.has_waits())
    }

    #[cold]
    fn poll_without_waits(
        address: usize,
        waker: &Waker,
        is_overdue: &mut dyn FnMut() -> bool,
    ) -> Poll<()> {
        ready!(Self::poll_uncancelled(waker));
        STEP.with(|step| {
            if running::address() != 0 && !is_noop(waker) && step.may_go_on() {
                step.budget.waits_spent.set(FULL - 1);
                return Poll::Ready(());
            }
            step.refuse(address, waker, is_overdue)
        })
    }

    /// Counts a wait that has ended with `result`.
    #[inline]
    pub(crate) fn spend<T>(result: T) -> T {
        STEP.with(|step| {
            step.budget.waits_spent.set(step.budget.waits_spent.get().wrapping_add(1))
        });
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
        // A fine step refuses all the time, and stored schedules count on each refusal.
        let is_fine = self.budget.mode.get() == Mode::Fine;
        let is_free = running::address() == 0 || self.is_unconstrained();
        if is_free || self.is_spinning(address) || (!is_fine && is_overdue()) {
            self.budget.refill();
            return Poll::Ready(());
        }
        self.budget.cut();
        Self::ask_yield(waker);
        Poll::Pending
    }

    pub(super) fn is_unconstrained(&self) -> bool {
        self.is_unconstrained.get() && self.budget.mode.get() == Mode::Counted
    }

    /// Runs `poll` with no limit, and leaves the step the budget that it had.
    pub(crate) fn without_budget<R>(poll: impl FnOnce() -> R) -> R {
        struct Restore(bool, Budget);

        impl Drop for Restore {
            fn drop(&mut self) {
                STEP.with(|step| {
                    if step.is_unconstrained() {
                        step.budget.set(&self.1);
                    }
                    step.is_unconstrained.set(self.0);
                });
            }
        }

        let _restore =
            STEP.with(|step| Restore(step.is_unconstrained.replace(true), step.budget.clone()));
        poll()
    }

    pub(crate) fn has_budget() -> bool {
        running::address() == 0
            || STEP.with(|step| {
                let is_asking = step.budget.mode.get() == Mode::Asking && !step.budget.is_cut();
                step.budget.has_waits() || is_asking || step.is_unconstrained()
            })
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
        if self.budget.mode.get() != Mode::Asking || self.budget.is_cut() {
            return false;
        }
        let may_go_on = Self::put_aside(Entry::default(), || lent::ask(has_unseen_nodes));
        if !may_go_on {
            // Here already, as the future may yet be let through, and a no must be the last answer.
            self.spin.set(Spin::NONE);
            self.budget.cut();
        }
        may_go_on
    }

    /// Whether a call that need not wait usually finishes in its first poll.
    #[inline]
    pub(crate) fn is_in_line(&self) -> bool {
        self.max_calls.get() > 0 || self.budget.mode.get() == Mode::Asking
    }

    /// Has the step stop at its next call, so that the scheduler sees a changed tag before that.
    pub(crate) fn stop_at_next_call() {
        STEP.with(|step| step.max_calls.set(0));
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
