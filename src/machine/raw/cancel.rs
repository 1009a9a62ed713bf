//! Cancelling a thread: the request, and the steps that honour it.

use super::header::{FramePtr, Mode};
use super::lot;
use super::state::{End, Snapshot};
use crate::machine::{Reach, Step};
use crate::trace::history::LastReason;

/// Can cancel a thread from anywhere. It holds one reference to the frame, as a waker does.
pub(crate) struct Canceller(FramePtr);

// SAFETY: like a waker, it touches only the state word until that makes it the owner.
unsafe impl Send for Canceller {}
// SAFETY: as for `Send`.
unsafe impl Sync for Canceller {}

impl Canceller {
    /// # Safety
    /// The caller holds the frame.
    pub(super) unsafe fn new(frame: FramePtr) -> Self {
        // SAFETY: by the contract.
        unsafe { frame.header() }.state.retain();
        Self(frame)
    }

    pub(crate) fn address(&self) -> usize {
        self.0.address()
    }

    /// Right for one that was made from the claim, as the thread's end has then seen a holder.
    pub(crate) fn has_ended(&self) -> bool {
        // SAFETY: `self` holds the frame.
        unsafe { self.0.header() }.state.load().end().is_some()
    }

    pub(crate) fn cancel(&self) {
        // SAFETY: `self` holds the frame.
        unsafe { request(self.0) }
    }
}

impl Clone for Canceller {
    fn clone(&self) -> Self {
        // SAFETY: `self` holds the frame.
        unsafe { Self::new(self.0) }
    }
}

impl Drop for Canceller {
    fn drop(&mut self) {
        // SAFETY: gives up the reference that `new` made.
        unsafe { self.0.release() }
    }
}

/// Marks the thread as cancelled, and wakes it.
///
/// # Safety
/// The caller holds the frame.
pub(super) unsafe fn request(frame: FramePtr) {
    // SAFETY: by the contract, and we own the thread if we have unparked it.
    unsafe {
        if frame.header().state.cancel() {
            lot::resume(frame);
        }
    }
}

/// The step of a thread that is cancelled, held or tracked. Returns whether the thread ended.
///
/// A cancelled thread is dropped, but is first polled for as long as something in it holds it.
///
/// # Safety
/// The caller owns the live thread.
#[inline(never)]
pub(super) unsafe fn supervise(frame: FramePtr, state: Snapshot) -> bool {
    // SAFETY: we own the live thread until `poll` says that it has ended, or we end it.
    unsafe {
        let poll = frame.vtable().poll;
        if state.is_tracked() {
            LastReason::reset();
            if !state.is_held() && !state.is_cancelled() {
                return poll(frame);
            }
        }
        if state.is_held() {
            if frame.vtable().mode == Mode::Detached && !Step::is_on_the_pool() {
                return poll(frame);
            }
            let _reach = state.is_cancelled().then(|| Reach::of_running_thread().enter());
            let (has_ended, is_held) = Step::with_cancel_mode(state.is_cancelled(), || poll(frame));
            if has_ended || is_held {
                return has_ended;
            }
            frame.header().state.set_held(false);
        }
        if state.is_cancelled() {
            Step::drop_cancelled(|| (frame.vtable().end)(frame, End::Cancelled));
        }
        state.is_cancelled()
    }
}
