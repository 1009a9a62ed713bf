//! A thread's `Waker`: a counted pointer to its frame.

use super::header::FramePtr;
use super::lot;
use super::state::AfterWake;
use crate::machine::Step;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;
use std::task::{RawWaker, RawWakerVTable, Waker};

pub(super) static VTABLE: RawWakerVTable = RawWakerVTable::new(clone, wake, wake_by_ref, release);

/// Whether `waker` is the own waker of the thread at `address`, and not a combinator's.
#[inline(always)]
pub(crate) fn is_waker_of(waker: &Waker, address: usize) -> bool {
    waker.data().addr() == address && std::ptr::eq(waker.vtable(), &VTABLE)
}

/// A waker that holds no reference of its own.
///
/// # Safety
/// The caller keeps the frame alive while the waker is used, and does not drop the waker.
#[inline]
pub(super) unsafe fn borrow(frame: FramePtr) -> ManuallyDrop<Waker> {
    // SAFETY: the functions below keep the contract of `RawWaker` for a live frame.
    ManuallyDrop::new(unsafe { Waker::new(frame.0.as_ptr().cast_const().cast(), &VTABLE) })
}

/// # Safety
/// `data` is that of a waker with our vtable.
unsafe fn frame(data: *const ()) -> FramePtr {
    // SAFETY: it was made from a `FramePtr`.
    FramePtr(unsafe { NonNull::new_unchecked(data.cast_mut().cast()) })
}

unsafe fn clone(data: *const ()) -> RawWaker {
    // SAFETY: the waker that is cloned keeps the frame alive.
    unsafe { frame(data).header() }.state.retain();
    RawWaker::new(data, &VTABLE)
}

unsafe fn wake(data: *const ()) {
    // SAFETY: the waker's reference is given up with the wake-up.
    unsafe { notify(frame(data), true) }
}

unsafe fn wake_by_ref(data: *const ()) {
    // SAFETY: the waker keeps the frame alive.
    unsafe { notify(frame(data), false) }
}

unsafe fn release(data: *const ()) {
    // SAFETY: the waker's reference is given up.
    unsafe { frame(data).release() }
}

/// # Safety
/// The caller holds the frame. If `release`, it gives up one reference.
#[inline]
unsafe fn notify(frame: FramePtr, release: bool) {
    // A thread that wakes itself is yielding, and needs no atomic operation to say so.
    let is_running_here = Step::note_wake(frame.address());
    // SAFETY: by the contract, and the state word says what we hold after the transition.
    unsafe {
        if is_running_here {
            if release {
                frame.release();
            }
            return;
        }
        match frame.header().state.wake(release) {
            AfterWake::Nothing => {}
            AfterWake::Resume => lot::resume(frame),
            AfterWake::Free => frame.free(),
        }
    }
}
