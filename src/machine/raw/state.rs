//! A thread's state word. Every transition between OS threads is one atomic operation on it.

use crate::primitives::AtomicU32;
use std::io::{self, Write};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

/// The thread waits, and whoever clears this bit owns it.
const PARKED: u32 = 1 << 0;
/// A wake-up came while the thread was not parked, so it must run again before it parks.
const NOTIFIED: u32 = 1 << 1;
/// The claim on the outcome exists. It keeps the frame alive as a reference does.
const CLAIMED: u32 = 1 << 2;
/// The claim has left a waker in the table of joiners.
const JOINER: u32 = 1 << 3;
const END_SHIFT: u32 = 4;
/// Zero while the thread lives, and then its [`End`], unless the owner was its only holder.
const END: u32 = 0b111 << END_SHIFT;
/// The thread is to end at its next step, or as soon after as it is not held.
const CANCELLED: u32 = 1 << 7;
/// The thread's last step left clean-up to wait for, or it is a job that needs no claim. Only the
/// owner changes this bit.
const HELD: u32 = 1 << 8;
/// Somebody wants to know why the thread is ready, so each step starts by noting that it runs.
const TRACKED: u32 = 1 << 9;
/// The remaining bits count the owner, the wakers and the cancellers.
const REFERENCE: u32 = 1 << 10;
const HOLDERS: u32 = !(REFERENCE - 1) | CLAIMED;

/// How a thread ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum End {
    /// The frame holds a value.
    Returned = 1,
    /// The frame holds a panic's payload.
    Panicked,
    Dropped,
    Exited,
    Cancelled,
    /// The frame still holds a pinned future, which could not be dropped on its own OS thread.
    Stranded,
}

/// The state at one moment.
#[derive(Clone, Copy)]
pub(super) struct Snapshot(u32);

impl Snapshot {
    #[inline]
    pub(super) fn end(self) -> Option<End> {
        match (self.0 & END) >> END_SHIFT {
            0 => None,
            1 => Some(End::Returned),
            2 => Some(End::Panicked),
            3 => Some(End::Dropped),
            4 => Some(End::Exited),
            5 => Some(End::Cancelled),
            _ => Some(End::Stranded),
        }
    }

    #[inline]
    pub(super) fn is_claimed(self) -> bool {
        self.0 & CLAIMED != 0
    }

    /// Whether the owner is not the only holder.
    #[inline]
    pub(super) fn is_shared(self) -> bool {
        self.0 & HOLDERS != REFERENCE
    }

    #[inline(always)]
    pub(super) fn needs_supervision(self) -> bool {
        self.0 & (CANCELLED | HELD | TRACKED) != 0
    }

    #[inline]
    pub(super) fn is_tracked(self) -> bool {
        self.0 & TRACKED != 0
    }

    #[inline]
    pub(super) fn is_cancelled(self) -> bool {
        self.0 & CANCELLED != 0
    }

    #[inline]
    pub(super) fn is_held(self) -> bool {
        self.0 & HELD != 0
    }

    #[inline]
    pub(super) fn has_joiner(self) -> bool {
        self.0 & JOINER != 0
    }
}

/// What a waker must do after its transition.
pub(super) enum AfterWake {
    Nothing,
    /// The waker now owns the thread.
    Resume,
    /// The waker was the last holder.
    Free,
}

pub(super) struct State(AtomicU32);

impl State {
    /// The state of a new thread: an owner, and perhaps a claim.
    #[inline]
    pub(super) fn new(claimed: bool) -> Self {
        Self(AtomicU32::new(REFERENCE | if claimed { CLAIMED } else { 0 }))
    }

    #[inline(always)]
    pub(super) fn load(&self) -> Snapshot {
        Snapshot(self.0.load(Acquire))
    }

    /// Applies `change` atomically, and returns the state before it.
    #[inline]
    fn update(&self, change: impl Fn(u32) -> u32) -> u32 {
        let (Ok(before) | Err(before)) = self.0.fetch_update(AcqRel, Relaxed, |s| Some(change(s)));
        before
    }

    /// Gives up ownership and returns true, unless a wake-up has come since the last attempt.
    /// An earlier step may have answered that one already, which costs a step but saves every
    /// other step a look at this word.
    #[inline]
    pub(super) fn park(&self) -> bool {
        let park = |s: u32| if s & NOTIFIED == 0 { s | PARKED } else { s & !NOTIFIED };
        self.update(park) & NOTIFIED == 0
    }

    /// Takes ownership of a parked thread without waking it.
    pub(super) fn unpark(&self) -> bool {
        self.0.fetch_and(!PARKED, AcqRel) & PARKED != 0
    }

    /// Always writes, even when `NOTIFIED` is set, so that the next step sees what the waker did.
    #[inline]
    pub(super) fn wake(&self, release: bool) -> AfterWake {
        let released = if release { REFERENCE } else { 0 };
        let wake = |s: u32| (if s & PARKED == 0 { s | NOTIFIED } else { s & !PARKED }) - released;
        let before = self.update(wake);
        if before & PARKED != 0 {
            AfterWake::Resume
        } else if release && before & HOLDERS == REFERENCE {
            AfterWake::Free
        } else {
            AfterWake::Nothing
        }
    }

    /// A wake-up that also cancels. Returns whether the caller now owns the thread.
    pub(super) fn cancel(&self) -> bool {
        let wake = |s: u32| if s & PARKED == 0 { s | NOTIFIED } else { s & !PARKED };
        self.update(|s| wake(s) | CANCELLED) & PARKED != 0
    }

    #[inline]
    pub(super) fn set_held(&self, is_held: bool) {
        if Snapshot(self.0.load(Relaxed)).is_held() != is_held {
            self.0.fetch_xor(HELD, Relaxed);
        }
    }

    pub(super) fn track(&self) {
        self.0.fetch_or(TRACKED, Relaxed);
    }

    #[inline]
    pub(super) fn retain(&self) {
        // The rest of the range is a margin for increments that race with the abort.
        if self.0.fetch_add(REFERENCE, Relaxed) > u32::MAX - (1 << 24) {
            too_many_wakers();
        }
    }

    /// Drops a reference, and returns whether the frame must now be freed.
    #[inline]
    pub(super) fn release(&self) -> bool {
        // A sole holder cannot be raced: new holders are made only from existing ones.
        self.0.load(Acquire) & HOLDERS == REFERENCE
            || self.0.fetch_sub(REFERENCE, AcqRel) & HOLDERS == REFERENCE
    }

    /// Publishes the outcome, and returns the state before.
    #[inline]
    pub(super) fn finish(&self, end: End) -> Snapshot {
        Snapshot(self.0.fetch_or((end as u32) << END_SHIFT, AcqRel))
    }

    pub(super) fn set_joiner(&self) -> Snapshot {
        Snapshot(self.0.fetch_or(JOINER, AcqRel))
    }

    /// Drops the claim on a live thread. Fails if it has ended, as the outcome is then the claim's.
    #[inline]
    pub(super) fn disclaim(&self) -> bool {
        let disclaim = |s: u32| (s & END == 0).then_some(s & !(CLAIMED | JOINER));
        self.0.fetch_update(AcqRel, Acquire, disclaim).is_ok()
    }

    /// Drops the claim on an ended thread, and returns whether the frame must now be freed.
    #[inline]
    pub(super) fn release_claim(&self) -> bool {
        self.0.load(Acquire) & HOLDERS == CLAIMED
            || self.0.fetch_and(!CLAIMED, AcqRel) & HOLDERS == CLAIMED
    }
}

/// It must not unwind, as `eprintln!` can: a caller that caught that could go on to wrap the count.
#[cold]
fn too_many_wakers() -> ! {
    let _ = writeln!(io::stderr(), "unspool: over 4 million wakers of one thread exist at once");
    std::process::abort()
}
