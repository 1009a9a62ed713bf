//! When a call may have its effect: at once, or after an `Nbio` node.

use super::budget::{Mode, is_noop};
use super::{NBIO, STEP, Step};
use crate::machine::raw::running;
use crate::primitives::os_thread_local;
use crate::trace::Tag;
use smallvec::SmallVec;
use std::cell::Cell;
use std::num::NonZeroU32;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::task::{Poll, Waker, ready};

/// A field of each future that makes calls: the step in which it was put off, if it has been.
#[derive(Clone, Copy, Default)]
pub(crate) struct Turn(Option<Epoch>);

/// Changes whenever a step that asked for an `Nbio` node ends on this OS thread.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Epoch(NonZeroU32);

os_thread_local! {
    static EPOCH: Cell<Epoch> = Cell::new(Epoch::FIRST);
}

impl Turn {
    /// Ready when the call may go ahead. `callee` is the address of what is called.
    #[inline]
    pub(crate) fn poll(&mut self, step: &Step, callee: usize, waker: &Waker) -> Poll<()> {
        ready!(Step::poll_uncancelled(waker));
        if self.try_in_line(step) {
            Poll::Ready(())
        } else {
            self.poll_scheduler(step, callee, waker)
        }
    }

    /// The usual case of [`poll`](Self::poll), for a caller that is not being cancelled.
    #[inline(always)]
    pub(crate) fn try_in_line(&mut self, step: &Step) -> bool {
        let calls_made = step.budget.calls_made.get();
        let may_go = calls_made < step.max_calls.get();
        if may_go {
            step.budget.calls_made.set(calls_made + 1);
            self.0 = None;
        }
        may_go
    }

    /// Ready once there has been an `Nbio` node for the call, whatever the budget.
    pub(crate) fn poll_node(&mut self, step: &Step, waker: &Waker) -> Poll<()> {
        let has_just_had_one = !step.is_in_line() && step.budget.has_called.get();
        if has_just_had_one || self.0.take().is_some_and(|asked| asked != Epoch::now()) {
            return Poll::Ready(());
        }
        self.0 = Some(Epoch::now());
        step.ask_to_resume(NBIO, waker);
        Poll::Pending
    }

    #[inline(never)]
    fn poll_scheduler(&mut self, step: &Step, callee: usize, waker: &Waker) -> Poll<()> {
        let now = Epoch::now();
        // A thread has no way from one step to the next but through the node that it asked for.
        let had_node = self.0.take().is_some_and(|asked| asked != now);
        if had_node {
            Owed::settle(callee);
        }
        if had_node || Owed::take(callee) {
            step.budget.has_called.set(true);
            return Step::spend(Poll::Ready(()));
        }
        let is_first = step.budget.mode.get() == Mode::Asking && step.budget.has_waits();
        if step.is_in_line() && (is_first || is_noop(waker) || step.may_go_on()) {
            return Step::spend(Poll::Ready(()));
        }
        let is_free = step.is_in_line() && step.is_unconstrained();
        if is_free || step.is_spinning(std::ptr::from_ref(self).addr()) {
            if step.is_in_line() {
                step.budget.refill();
            }
            return Poll::Ready(());
        }
        if step.is_in_line() {
            step.budget.cut();
        }
        self.0 = Some(now);
        step.ask_to_resume(NBIO, waker);
        Poll::Pending
    }

    #[inline(always)]
    pub(crate) fn is_put_off(self) -> bool {
        self.0.is_some()
    }

    /// For a future that is dropped. If its call was put off, `callee` is [`Owed`] a turn.
    #[inline]
    pub(crate) fn abandon(self, callee: impl FnOnce() -> usize) {
        if let Some(asked) = self.0 {
            Owed::record(callee(), Some(asked));
        }
    }
}

/// The calls of a thread that were put off for a node, and dropped before they could go ahead.
///
/// Where every call stops for a node, a loop of `select!`s makes a new future each time, and that
/// future would lose each time. So once a callee has lost several times in a row, the node that
/// one future has asked for serves the next.
#[derive(Default)]
pub(crate) struct Owed(SmallVec<[Debt; 2]>);

struct Debt {
    callee: usize,
    losses: u8,
    /// The step whose node is to serve the next call, once it has ended.
    asked: Option<Epoch>,
    is_due: bool,
}

impl Tag for Owed {}

impl Owed {
    /// Beyond this many, the oldest is forgotten.
    const MAX: usize = 64;
    /// The callee of every sleep whose deadline has passed.
    pub(crate) const SLEEP: usize = 0;
    /// The callee of every [`wait`](crate::wait).
    pub(crate) const WAIT: usize = 1;

    #[cold]
    fn record(callee: usize, asked: Option<Epoch>) {
        STEP.with(|step| {
            // If another call has gone ahead on this node, the dropped one has lost fairly.
            let is_spent = step.budget.has_called.get() && asked != Some(Epoch::now());
            if step.is_in_line() || is_spent || Step::is_cancelling() {
                return;
            }
            // Stored schedules replay in fine steps, which must change only where a call starves.
            let is_fine = step.budget.mode.get() == Mode::Fine;
            let patience = if is_fine { 32 } else { 3 };
            let is_due = running::with_tags_mut(|tags| {
                let debt = tags.get_or_default::<Self>().debt_to(callee);
                debt.losses = debt.losses.saturating_add(1);
                if !debt.is_due {
                    (debt.asked, debt.is_due) = (asked, debt.losses >= patience);
                }
                debt.is_due
            });
            if is_due == Some(true) && asked == Some(Epoch::now()) && !is_fine {
                // The next combinator yields, so the node comes before the call can lose again.
                step.budget.passes.set(0);
            }
        });
    }

    fn debt_to(&mut self, callee: usize) -> &mut Debt {
        let index = self.0.iter().position(|debt| debt.callee == callee).unwrap_or_else(|| {
            if self.0.len() == Self::MAX {
                self.0.remove(0);
            }
            self.0.push(Debt { callee, losses: 0, asked: None, is_due: false });
            self.0.len() - 1
        });
        &mut self.0[index]
    }

    /// Whether a call on `callee` may go ahead without a node of its own.
    #[inline]
    pub(crate) fn take(callee: usize) -> bool {
        let take = |owed: &mut Self| {
            let is_served =
                |debt: &&mut Debt| debt.callee == callee && debt.asked != Some(Epoch::now());
            owed.0.iter_mut().find(is_served).is_some_and(|debt| std::mem::take(&mut debt.is_due))
        };
        Self::change(take) == Some(true)
    }

    /// For a call on `callee` that has gone ahead after a node of its own.
    #[inline]
    pub(crate) fn settle(callee: usize) {
        Self::change(|owed| owed.0.retain(|debt| debt.callee != callee));
    }

    #[inline]
    fn change<R>(change: impl FnOnce(&mut Self) -> R) -> Option<R> {
        running::has_own_tags().then_some(())?;
        running::with_tags_mut(|tags| tags.get_mut().map(change))?
    }

    /// For a future that asked for a `Yield` or a `Wait` node without trying, and is dropped.
    pub(crate) fn abandon(callee: usize) {
        Self::record(callee, None);
    }
}

impl Epoch {
    const FIRST: Self = Self(NonZeroU32::MIN);

    #[inline]
    fn now() -> Self {
        EPOCH.with(Cell::get)
    }

    #[inline]
    pub(super) fn advance() {
        EPOCH.with(|epoch| epoch.set(epoch.get().0.checked_add(1).map_or(Self::FIRST, Self)));
    }

    /// Each step of a detached thread may be the first on a new OS thread, and those must differ.
    pub(super) fn differ_from_other_os_threads() {
        static OS_THREADS: AtomicU32 = AtomicU32::new(1);
        if Self::now() == Self::FIRST
            && let Some(start) = NonZeroU32::new(OS_THREADS.fetch_add(1, Relaxed) << 16)
        {
            EPOCH.with(|epoch| epoch.set(Self(start)));
        }
    }
}
