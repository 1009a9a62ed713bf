//! The one allocation of a oneshot channel, and the word that says who may touch its fields.
//!
//! Each end *finishes* once, by setting its `DONE` bit: the sender when it sends or is dropped, the
//! receiver when it closes. It *goes* once, after which it touches nothing.
//!
//! - The value is the sender's until `SENT` is set, and then the receiver's. `SENT` is never set
//!   once the receiver has finished.
//! - An end's waker is that end's while its `WAITS` bit is clear and nobody has finished. While the
//!   bit is set, the waker is only read. Finishing clears both bits for good, and the finisher
//!   takes the wakers whose bits were set.
//! - An end's `Coop` is always its own.
//! - The end that goes second finds `GONE` set, and frees the allocation.

#![allow(unsafe_code)]

use super::spare;
use crate::machine::Coop;
use crate::primitives::{AtomicU32, UnsafeCell};
use std::mem::{ManuallyDrop, MaybeUninit};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr::NonNull;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::task::{Poll, Waker};

pub(super) const SENDER: usize = 0;
pub(super) const RECEIVER: usize = 1;

const DONE: [u32; 2] = [1, 2];
const WAITS: [u32; 2] = [4, 8];
const ANY_DONE: u32 = DONE[SENDER] | DONE[RECEIVER];
const ANY_WAITS: u32 = WAITS[SENDER] | WAITS[RECEIVER];
const SENT: u32 = 16;
const GONE: u32 = 32;

pub(super) struct Shared<T> {
    state: AtomicU32,
    coops: [UnsafeCell<Coop>; 2],
    wakers: [UnsafeCell<MaybeUninit<Waker>>; 2],
    value: UnsafeCell<MaybeUninit<T>>,
}

/// The only handle of the end `SIDE`. Dropping it finishes and goes.
pub(super) struct End<T, const SIDE: usize>(NonNull<Shared<T>>);

// SAFETY: the value moves from one end to the other, and is never shared.
unsafe impl<T: Send, const SIDE: usize> Send for End<T, SIDE> {}
// SAFETY: a shared end only reads the state word.
unsafe impl<T: Send, const SIDE: usize> Sync for End<T, SIDE> {}
impl<T, const SIDE: usize> UnwindSafe for End<T, SIDE> {}
impl<T, const SIDE: usize> RefUnwindSafe for End<T, SIDE> {}

#[inline]
pub(super) fn ends<T>() -> (End<T, SENDER>, End<T, RECEIVER>) {
    let shared = spare::allocate(Shared {
        state: AtomicU32::new(0),
        coops: [(); 2].map(|()| UnsafeCell::new(Coop::default())),
        wakers: [(); 2].map(|()| UnsafeCell::new(MaybeUninit::uninit())),
        value: UnsafeCell::new(MaybeUninit::uninit()),
    });
    (End(shared), End(shared))
}

/// # Safety
/// The cell is the caller's, and holds a value, which it no longer does afterwards.
#[inline(always)]
unsafe fn take<V>(cell: &UnsafeCell<MaybeUninit<V>>) -> V {
    // SAFETY: by the contract. It only reads, as the owner of a waker may be comparing it.
    cell.with(|value| unsafe { (*value).assume_init_read() })
}

impl<T, const SIDE: usize> End<T, SIDE> {
    #[inline(always)]
    pub(super) fn shared(&self) -> &Shared<T> {
        // SAFETY: this end has not gone.
        unsafe { self.0.as_ref() }
    }

    /// Whether either end has finished.
    #[inline]
    pub(super) fn is_done(&self) -> bool {
        self.shared().state.load(Acquire) & ANY_DONE != 0
    }

    #[inline]
    pub(super) fn poll_proceed(&mut self, waker: &Waker) -> Poll<()> {
        // SAFETY: the field is this end's, which is borrowed uniquely.
        self.shared().coops[SIDE].with_mut(|coop| unsafe { (*coop).poll_proceed(waker) })
    }

    /// Ready once either end has finished.
    #[inline]
    pub(super) fn poll_done(&mut self, waker: &Waker) -> Poll<()> {
        let (state, cell) = (&self.shared().state, &self.shared().wakers[SIDE]);
        let before = state.load(Acquire);
        if before & ANY_DONE != 0 {
            return Poll::Ready(());
        }
        let flip = || {
            let flip = |state| (state & ANY_DONE == 0).then_some(state ^ WAITS[SIDE]);
            state.fetch_update(AcqRel, Acquire, flip).is_ok()
        };
        if before & WAITS[SIDE] != 0 {
            // SAFETY: only this end writes the cell. The other may have taken the waker just now,
            // but its bits are still there, and `will_wake` compares addresses and follows none.
            if cell.with(|old| unsafe { (*old).assume_init_ref() }.will_wake(waker)) {
                return Poll::Pending;
            }
            if !flip() {
                return Poll::Ready(());
            }
            // SAFETY: this end has cleared the bit before anybody finished.
            drop(unsafe { take(cell) });
        }
        let waker = waker.clone();
        // SAFETY: the bit was clear before anybody finished, and only this end sets it.
        cell.with_mut(|cell| unsafe { cell.write(MaybeUninit::new(waker)) });
        if flip() {
            return Poll::Pending;
        }
        // SAFETY: the bit was not set, so the cell is still this end's.
        drop(unsafe { take(cell) });
        Poll::Ready(())
    }

    /// Takes this end's waker and the other's, and returns them in that order.
    ///
    /// # Safety
    /// The caller has just finished, which replaced the state `before`.
    #[inline(always)]
    unsafe fn take_wakers(&self, before: u32) -> [Option<Waker>; 2] {
        [SIDE, 1 - SIDE].map(|side| {
            // SAFETY: finishing has cleared the bit, which nobody sets again.
            (before & WAITS[side] != 0).then(|| unsafe { take(&self.shared().wakers[side]) })
        })
    }

    /// Finishes, which may be done again, and returns the state before.
    fn finish(&mut self) -> (u32, [Option<Waker>; 2]) {
        let finish = |state| Some(state & !ANY_WAITS | DONE[SIDE]);
        let (Ok(before) | Err(before)) = self.shared().state.fetch_update(AcqRel, Relaxed, finish);
        // SAFETY: just finished.
        (before, unsafe { self.take_wakers(before) })
    }

    /// # Safety
    /// One of the ends has finished, and this one is neither used nor dropped afterwards.
    #[inline(always)]
    unsafe fn go(&mut self) {
        let state = &self.shared().state;
        if state.load(Acquire) & GONE != 0 || state.fetch_or(GONE, AcqRel) & GONE != 0 {
            // SAFETY: the other end has gone too.
            unsafe { spare::free(self.0) };
        }
    }
}

#[inline(always)]
fn wake_the_other([own, other]: [Option<Waker>; 2]) {
    if let Some(other) = other {
        other.wake();
    }
    drop(own);
}

impl<T> End<T, SENDER> {
    #[inline]
    pub(super) fn send(self, value: T) -> Result<(), T> {
        let mut this = ManuallyDrop::new(self);
        // SAFETY: `SENT` is not set.
        this.shared().value.with_mut(|cell| unsafe { cell.write(MaybeUninit::new(value)) });
        // With no waker to take, one operation both finishes and goes.
        let sent = this.shared().state.fetch_update(AcqRel, Acquire, |state| match state {
            0 => Some(DONE[SENDER] | SENT | GONE),
            _ => (state & DONE[RECEIVER] == 0).then_some(DONE[SENDER] | SENT),
        });
        // SAFETY: this end has finished, or else the receiver had and the value is still ours. It
        // has not gone, except in the first arm.
        unsafe {
            match sent {
                Ok(0) => Ok(()),
                Ok(before) => {
                    let wakers = this.take_wakers(before);
                    this.go();
                    wake_the_other(wakers);
                    Ok(())
                }
                Err(_) => {
                    let value = take(&this.shared().value);
                    this.go();
                    Err(value)
                }
            }
        }
    }
}

impl<T> End<T, RECEIVER> {
    pub(super) fn has_value(&self) -> bool {
        self.shared().state.load(Acquire) & SENT != 0
    }

    pub(super) fn close(&mut self) {
        wake_the_other(self.finish().1);
    }

    /// Gives up the end, and returns the value if it had been sent.
    #[inline]
    pub(super) fn into_value(self) -> Option<T> {
        if !self.has_value() {
            return None;
        }
        let mut this = ManuallyDrop::new(self);
        // SAFETY: `SENT` is set, so the sender has finished. The end is not dropped.
        unsafe {
            let value = take(&this.shared().value);
            this.go();
            Some(value)
        }
    }
}

impl<T, const SIDE: usize> Drop for End<T, SIDE> {
    fn drop(&mut self) {
        let (before, wakers) = self.finish();
        // SAFETY: only a receiver is dropped with `SENT` set, and one that took the value is not.
        let unheard = (before & SENT != 0).then(|| unsafe { take(&self.shared().value) });
        // SAFETY: it has finished, and this is its last use.
        unsafe { self.go() };
        wake_the_other(wakers);
        drop(unheard);
    }
}
