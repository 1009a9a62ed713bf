//! The part of a frame that does not depend on the type of its future.

use super::record::Record;
use super::state::{End, State};
use crate::primitives::UnsafeCell;
use std::ptr::NonNull;

pub(super) struct Header {
    /// Written by the owner while the thread lives, and then constant. Others read it only while
    /// they borrow the owner, once they have seen the thread ended, or as the last holder.
    record: UnsafeCell<NonNull<Record>>,
    pub(super) state: State,
    /// The thread's index in its lot's registry, used only under that lot's lock.
    pub(super) slot: UnsafeCell<u32>,
}

#[cfg(not(unspool_loom))]
const _: () = assert!(size_of::<Header>() <= 16);

/// What the threads of one future type have in common.
pub(super) struct Vtable {
    /// Runs one step, and returns whether the thread ended. For the owner.
    pub(super) poll: unsafe fn(FramePtr) -> bool,
    /// Ends a live thread without a value, as `End` says. For the owner.
    pub(super) end: unsafe fn(FramePtr, End),
    /// Moves the outcome into an `Option<Result<Output, JoinError>>`, once.
    pub(super) take_outcome: unsafe fn(FramePtr, End, *mut ()),
    pub(super) free: unsafe fn(FramePtr),
    /// Present if the future may only be touched on one OS thread.
    pub(super) pinned_to: Option<unsafe fn(FramePtr) -> std::thread::ThreadId>,
    /// The constant record of the same frame type in a mode.
    pub(super) constant: fn(Mode) -> &'static Record,
    pub(super) type_name: fn() -> &'static str,
    /// Of the frame, in bytes, or `u32::MAX` if it is more.
    pub(super) size: u32,
    pub(super) mode: Mode,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    Attached,
    Detached,
    /// The future is gone, though the step in which it went may not be over.
    Ended,
}

/// A pointer to a whole frame. Its methods require that the caller is one of the frame's holders.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(transparent)]
pub(super) struct FramePtr(pub(super) NonNull<Header>);

impl Header {
    #[inline]
    pub(super) fn new(record: &'static Record, claimed: bool) -> Self {
        Self {
            record: UnsafeCell::new(NonNull::from(record)),
            state: State::new(claimed),
            slot: UnsafeCell::new(0),
        }
    }
}

impl FramePtr {
    #[inline]
    pub(super) fn address(self) -> usize {
        self.0.addr().get()
    }

    /// # Safety
    /// The frame must be alive whenever the reference is used.
    #[inline]
    pub(super) unsafe fn header<'a>(self) -> &'a Header {
        // SAFETY: alive by the contract, and every field is behind a cell.
        unsafe { self.0.as_ref() }
    }

    /// # Safety
    /// The caller owns the thread, borrows its owner, has seen it ended or is its last holder, and
    /// does not use the reference once the record has changed.
    #[inline]
    pub(super) unsafe fn record<'a>(self) -> &'a Record {
        // SAFETY: the thread keeps its record alive.
        unsafe { self.record_ptr().as_ref() }
    }

    /// # Safety
    /// The same as for [`record`](Self::record).
    #[inline]
    pub(super) unsafe fn record_ptr(self) -> NonNull<Record> {
        // SAFETY: nobody writes the field meanwhile.
        unsafe { self.header().record.with(|record| *record) }
    }

    /// # Safety
    /// The same as for [`record`](Self::record).
    #[inline]
    pub(super) unsafe fn vtable(self) -> &'static Vtable {
        // SAFETY: the contract is the same.
        unsafe { self.record() }.vtable
    }

    /// # Safety
    /// The caller owns the thread. `record` is for the same type of frame, and the thread keeps it
    /// alive.
    #[inline]
    pub(super) unsafe fn set_record(self, record: NonNull<Record>) {
        // SAFETY: only the owner touches the field while the thread lives.
        unsafe { self.header().record.with_mut(|field| *field = record) }
    }

    /// # Safety
    /// The caller was the last holder.
    #[inline]
    pub(super) unsafe fn free(self) {
        // SAFETY: the owner is gone, so the thread has ended and its outcome has been taken.
        unsafe { (self.vtable().free)(self) }
    }

    /// # Safety
    /// The caller gives up one reference. If it is the owner's, the thread has ended.
    #[inline]
    pub(super) unsafe fn release(self) {
        // SAFETY: the reference keeps the frame alive up to the decrement.
        unsafe {
            if self.header().state.release() {
                self.free();
            }
        }
    }
}
