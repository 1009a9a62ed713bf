//! A thread's `Waker`: a counted pointer to its frame.

use super::header::FramePtr;
use super::lot;
use super::state::AfterWake;
use crate::machine::Step;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;
use std::task::{RawWaker, RawWakerVTable, Waker};

static VTABLE: RawWakerVTable = RawWakerVTable::new(clone, wake, wake_by_ref, release);

/// Whether `waker` is the own waker of the thread at `address`, and not a combinator's.
#[inline(always)]
pub(crate) fn is_waker_of(waker: &Waker, address: usize) -> bool {
    waker.data().addr() == address && std::ptr::eq(waker.vtable(), &VTABLE)
}

/// A thread's own waker, in one word. It holds one reference to the frame.
pub(crate) struct ThinWaker(FramePtr);

// SAFETY: it does only what a `Waker` does.
unsafe impl Send for ThinWaker {}
// SAFETY: as for `Send`.
unsafe impl Sync for ThinWaker {}

impl ThinWaker {
    /// `None` unless `waker` is a thread's own.
    #[inline]
    pub(crate) fn new(waker: &Waker) -> Option<Self> {
        let is_ours = std::ptr::eq(waker.vtable(), &VTABLE);
        // SAFETY: the waker has our vtable, and the clone's reference becomes ours.
        is_ours.then(|| Self(unsafe { frame(ManuallyDrop::new(waker.clone()).data()) }))
    }

    #[inline]
    pub(crate) fn with<R>(&self, access: impl FnOnce(&Waker) -> R) -> R {
        // SAFETY: `self` keeps the frame alive, and `access` cannot drop what it borrows.
        access(&*unsafe { borrow(self.0) })
    }
}

impl Drop for ThinWaker {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: gives up the reference that `new` made.
        unsafe { self.0.release() }
    }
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
