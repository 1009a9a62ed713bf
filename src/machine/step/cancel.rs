//! How a future is cancelled when it has clean-up to wait for.
//!
//! Cancelling a future drops it. A future with clean-up says so by *holding*, each time that it is
//! pending. Whoever would cancel one that holds polls it instead, in the
//! cancelling [mode](CancelMode), until it no longer holds. No lock, message or I/O call outside a clean-up
//! goes ahead in such a poll.
//!
//! Such a poll also comes to futures that the cancelled one only borrows. Those must be left as
//! they are ([`Reach`]), and must be polled again afterwards ([`Deferred`]).
//!
//! None of this needs a running thread, so it also works under other executors.

use super::{STEP, Step, WOKEN};
use crate::machine::Escape;
use crate::machine::raw::running;
use crate::primitives::os_thread_local;
use crate::trace::Tag;
use std::cell::Cell;
use std::collections::BTreeMap;
use std::task::{Poll, Waker};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd)]
#[repr(u8)]
pub(super) enum CancelMode {
    /// Outside any combinator, so a hold goes to the thread itself.
    Thread,
    /// A future that was cancelled is being dropped.
    Dropping,
    Running,
    RunningHeld,
    Cancelling,
    CancellingHeld,
}

/// What a cancellation may destroy: what the cancelled future owns, as far as that can be told.
///
/// A future that lies in the thread's frame but outside the cancelled one is borrowed. So may one
/// be that is polled with another waker, in a set or a `Shared`. Any other is taken to be owned.
#[derive(Clone, Copy)]
pub(crate) struct Reach {
    /// The data of the canceller's waker.
    waker: usize,
    start: usize,
    len: usize,
}

os_thread_local! {
    /// That of the outermost cancellation around the poll. Valid in the cancelling mode.
    static REACH: Cell<Reach> = Cell::new(Reach { waker: 0, start: 0, len: 0 });
}

impl Reach {
    pub(crate) fn of<F>(future: &F, waker: &Waker) -> Self {
        let start = std::ptr::from_ref(future).addr();
        Self { waker: waker.data().addr(), start, len: size_of::<F>() }
    }

    pub(crate) fn of_running_thread() -> Self {
        let frame = running::frame();
        Self { waker: frame.start, start: frame.start, len: frame.len() }
    }

    /// Makes this the reach until the guard is dropped.
    #[cold]
    pub(crate) fn enter(self) -> impl Drop {
        struct Restore(Reach);

        impl Drop for Restore {
            fn drop(&mut self) {
                REACH.with(|reach| reach.set(self.0));
            }
        }

        Restore(REACH.with(|reach| reach.replace(self)))
    }

    /// Pending if a cancellation is under way that must leave `future` alone. For the start of each
    /// poll that would otherwise give something up, or hold.
    #[inline]
    pub(crate) fn poll<F>(future: &F, waker: &Waker) -> Poll<()> {
        let is_spared =
            Step::is_cancelling() && Self::spares(std::ptr::from_ref(future).addr(), waker);
        if is_spared || Escape::is_in_flight() { Deferred::add(waker) } else { Poll::Ready(()) }
    }

    #[cold]
    fn spares(address: usize, waker: &Waker) -> bool {
        let reach = REACH.with(Cell::get);
        let is_inside = address.wrapping_sub(reach.start) < reach.len;
        waker.data().addr() != reach.waker || (!is_inside && running::frame().contains(&address))
    }
}

/// The wakers of futures that a cancellation has kept from going on, by their two addresses.
///
/// A set polls a member again only once its waker is woken. Waking that at once would spin for as
/// long as the clean-up lasts, so the thread keeps it until then. Dropping this wakes them all.
#[derive(Default)]
struct Deferred(BTreeMap<(usize, usize), Waker>);

impl Tag for Deferred {}

impl Deferred {
    #[cold]
    fn add(waker: &Waker) -> Poll<()> {
        let key = (waker.data().addr(), std::ptr::from_ref(waker.vtable()).addr());
        if Escape::is_in_flight() {
            waker.wake_by_ref();
        } else if key.0 != REACH.with(Cell::get).waker {
            let mut spare = Some(waker.clone());
            let is_kept = running::with_tags_mut(|tags| {
                spare =
                    spare.take().and_then(|new| tags.get_or_default::<Self>().0.insert(key, new));
            });
            if is_kept.is_none() {
                waker.wake_by_ref();
            }
        }
        Poll::Pending
    }
}

impl Drop for Deferred {
    fn drop(&mut self) {
        std::mem::take(&mut self.0).into_values().for_each(Waker::wake);
    }
}

impl Step {
    /// Pending if the caller is being cancelled, since nobody would see the result of its wait.
    #[inline]
    pub(crate) fn poll_uncancelled(waker: &Waker) -> Poll<()> {
        if Self::is_stopped() {
            return Deferred::add(waker);
        }
        Poll::Ready(())
    }

    /// Whether no wait may end here, because of a cancellation or an escape.
    #[inline(always)]
    pub(crate) fn is_stopped() -> bool {
        Self::is_cancelling() || Escape::is_in_flight()
    }

    /// Wakes the futures that a cancellation has kept from going on.
    #[inline]
    pub(crate) fn wake_deferred() {
        if running::has_own_tags() {
            drop(running::with_tags_mut(|tags| tags.remove::<Deferred>()));
        }
    }

    /// Runs `poll`, and also returns whether something in it held. The hold goes no further.
    #[inline]
    pub(crate) fn with_cancel_mode<R>(is_cancelling: bool, poll: impl FnOnce() -> R) -> (R, bool) {
        let inner = if is_cancelling { CancelMode::Cancelling } else { CancelMode::Running };
        let _outer = RestoreMode::new(inner);
        let result = poll();
        (result, STEP.with(|step| step.cancel_mode.get()) != inner)
    }

    /// Runs `destroy`, which drops a future that was cancelled. Its destructors are not cancelled
    /// themselves: they may fork, and block on a lock.
    #[inline]
    pub(crate) fn drop_cancelled<R>(destroy: impl FnOnce() -> R) -> R {
        let _outer = RestoreMode::new(CancelMode::Dropping);
        destroy()
    }

    /// Whether the caller is a destructor in a future that was cancelled.
    pub(crate) fn is_dropping_cancelled() -> bool {
        STEP.with(|step| step.cancel_mode.get()) == CancelMode::Dropping
    }

    /// Whether the future that is being polled is to finish its clean-up, and then be dropped.
    #[inline]
    pub(crate) fn is_cancelling() -> bool {
        STEP.with(|step| step.cancel_mode.get()) >= CancelMode::Cancelling
    }

    /// Runs a combinator's `poll`. What held in it holds no longer if the combinator has finished.
    #[inline]
    pub(crate) fn combine<T>(poll: impl FnOnce() -> Poll<T>) -> Poll<T> {
        let (poll, is_held) = Self::with_cancel_mode(Self::is_cancelling(), poll);
        if is_held && poll.is_pending() {
            Self::hold();
        }
        poll
    }

    #[inline]
    pub(crate) fn hold() {
        STEP.with(|step| match step.cancel_mode.get() {
            CancelMode::Thread => running::hold(),
            CancelMode::Running => step.cancel_mode.set(CancelMode::RunningHeld),
            CancelMode::Cancelling => step.cancel_mode.set(CancelMode::CancellingHeld),
            CancelMode::Dropping | CancelMode::RunningHeld | CancelMode::CancellingHeld => {}
        });
    }

    /// For a future that may have held in this very poll, and is now dropped. Its canceller would
    /// wait for it in vain, so the thread gets one more step.
    #[inline]
    pub(crate) fn let_go() {
        if Self::is_cancelling() {
            STEP.with(|step| step.note(WOKEN));
        }
        // The canceller itself may be what is dropped, half way.
        Self::wake_deferred();
    }
}

/// Restores the mode that was outside.
struct RestoreMode(CancelMode);

impl RestoreMode {
    #[inline]
    fn new(inner: CancelMode) -> Self {
        Self(STEP.with(|step| step.cancel_mode.replace(inner)))
    }
}

impl Drop for RestoreMode {
    #[inline]
    fn drop(&mut self) {
        STEP.with(|step| step.cancel_mode.set(self.0));
    }
}
