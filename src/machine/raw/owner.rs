//! The unique right to run a thread.

use super::header::{FramePtr, Mode};
use super::record::{self, TagsMut};
use super::state::End;
use super::{Canceller, cancel, lot, running};
use crate::machine::tags::{SharedTags, TagList, Tags};
use crate::primitives::unlikely;
use std::mem::ManuallyDrop;

/// Owns a live thread, and one reference to its frame. Dropping it ends the thread.
#[repr(transparent)]
pub(crate) struct Owner(FramePtr);

const _: () = {
    const fn is_shareable<T: Send + Sync>() {}
    is_shareable::<TagList>();
    is_shareable::<SharedTags>();
};

// SAFETY: the future is `Send`, or its affinity is checked before every use of it. An output that is
// not `Send` stays on the OS thread that made it. The tags are `Send`.
unsafe impl Send for Owner {}
// SAFETY: shared methods only read what is constant while the owner is borrowed, or use atomics.
// The tags that they lend are `Sync`.
unsafe impl Sync for Owner {}

impl Owner {
    /// # Safety
    /// The caller passes on its ownership of the live thread.
    #[inline]
    pub(super) unsafe fn from_frame(frame: FramePtr) -> Self {
        Self(frame)
    }

    #[inline]
    pub(super) fn into_frame(self) -> FramePtr {
        ManuallyDrop::new(self).0
    }

    #[inline]
    pub(super) fn frame(&self) -> FramePtr {
        self.0
    }

    /// Unique among the threads that are alive.
    #[inline]
    pub(crate) fn address(&self) -> usize {
        self.0.address()
    }

    #[inline]
    pub(crate) fn pinned_to(&self) -> Option<std::thread::ThreadId> {
        // SAFETY: `self` owns the thread, and the function is from its own vtable.
        unsafe {
            let record = Some(self.0.record()).filter(|record| record.is_pinned)?;
            record.vtable.pinned_to.map(|pinned_to| pinned_to(self.0))
        }
    }

    pub(crate) fn type_name(&self) -> &'static str {
        // SAFETY: `self` owns the thread.
        (unsafe { self.0.vtable() }.type_name)()
    }

    /// Says whether the thread's steps need the pool from now on, and returns whether they do: a
    /// pinned thread's never can.
    pub(crate) fn set_detached(&mut self, is_detached: bool) -> bool {
        let is_detached = is_detached && self.pinned_to().is_none();
        let mode = if is_detached { Mode::Detached } else { Mode::Attached };
        // SAFETY: `self` owns the thread, and the new vtable is for the same type of frame.
        unsafe {
            lot::leave(self.0);
            let vtable = (self.0.vtable().constant)(mode).vtable;
            record::assign(self.0, record::Record { vtable, ..*self.0.record() });
        }
        is_detached
    }

    /// Whether a claim on the outcome still exists.
    pub(crate) fn is_claimed(&self) -> bool {
        // SAFETY: `self` keeps the frame alive.
        unsafe { self.0.header() }.state.load().is_claimed()
    }

    pub(crate) fn is_cancelled(&self) -> bool {
        // SAFETY: `self` keeps the frame alive.
        unsafe { self.0.header() }.state.load().is_cancelled()
    }

    /// Marks a job as one that is to run even if nobody has a claim on it.
    pub(crate) fn hold(&self) {
        // SAFETY: `self` keeps the frame alive.
        unsafe { self.0.header() }.state.set_held(true);
    }

    pub(crate) fn is_held(&self) -> bool {
        // SAFETY: `self` keeps the frame alive.
        unsafe { self.0.header() }.state.load().is_held()
    }

    /// Has each step of the thread reset its reason for being ready.
    pub(crate) fn track(&self) {
        // SAFETY: `self` keeps the frame alive.
        unsafe { self.0.header() }.state.track();
    }

    /// Makes the next attempt to park fail, as a wake-up would.
    pub(crate) fn notify(&self) {
        // SAFETY: `self` keeps the frame alive.
        unsafe { self.0.header() }.state.wake(false);
    }

    #[inline]
    pub(crate) fn tags(&self) -> Tags<'_> {
        // SAFETY: the thread cannot run or end while `self` is borrowed, so nothing changes them.
        unsafe { record::tags(self.0) }
    }

    #[inline]
    pub(crate) fn tags_mut(&mut self) -> TagsMut<'_> {
        // SAFETY: as in `tags`, and nothing else reads them either.
        unsafe { TagsMut::new(self.0) }
    }

    pub(crate) fn canceller(&self) -> Canceller {
        // SAFETY: `self` holds the frame.
        unsafe { Canceller::new(self.0) }
    }

    /// Polls the future once as the running thread, or ends it if it is cancelled. Returns `None`
    /// if it ended.
    #[inline(always)]
    pub(crate) fn step(self) -> Option<Self> {
        // Should a foreign waker or a report panic, the frame leaks; it is never ended twice.
        let frame = self.into_frame();
        // SAFETY: we own the live thread until we are told that it has ended.
        unsafe {
            let has_ended = running::enter(frame, || {
                let state = frame.header().state.load();
                if state.needs_supervision() {
                    unlikely();
                    return cancel::supervise(frame, state);
                }
                (frame.vtable().poll)(frame)
            });
            Self::unless_ended(frame, has_ended)
        }
    }

    /// Polls the future once, not as a thread. Returns `None` if it ended.
    pub(crate) fn poll(self) -> Option<Self> {
        let frame = self.into_frame();
        // SAFETY: as in `step`.
        unsafe { Self::unless_ended(frame, (frame.vtable().poll)(frame)) }
    }

    /// # Safety
    /// The caller has the owner's reference, and says truly whether the thread has ended.
    #[inline(always)]
    unsafe fn unless_ended(frame: FramePtr, has_ended: bool) -> Option<Self> {
        if has_ended {
            unlikely();
            // SAFETY: by the contract.
            unsafe { frame.release() };
            return None;
        }
        Some(Self(frame))
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        // SAFETY: `self` is not used again.
        unsafe {
            running::while_dropping(|| (self.0.vtable().end)(self.0, End::Dropped));
            self.0.release();
        }
    }
}
