//! The thread whose step is on this OS thread's stack.
//!
//! That step owns the thread, so code inside it may do what the owner may.

use super::extended;
use super::header::{FramePtr, Mode};
use crate::machine::tags::Tags;
use crate::primitives::os_thread_local;
use std::cell::{Cell, RefCell};
use std::ops::Range;

os_thread_local! {
    /// Set only while its `Owner` holds the frame, further up this stack.
    static RUNNING: Cell<Option<FramePtr>> = Cell::new(None);
}

os_thread_local! {
    static IS_DROPPING: Cell<bool> = Cell::new(false);
}

/// The address of the running thread, or 0.
#[inline(always)]
pub(crate) fn address() -> usize {
    RUNNING.with(Cell::get).map_or(0, FramePtr::address)
}

/// The addresses of the running thread's frame. Empty if there is none.
pub(crate) fn frame() -> Range<usize> {
    // SAFETY: the step owns the thread.
    let size = RUNNING.with(Cell::get).map_or(0, |frame| unsafe { frame.vtable() }.size);
    address()..address() + size as usize
}

pub(crate) fn is_pinned() -> bool {
    // SAFETY: the step owns the thread.
    RUNNING.with(Cell::get).is_some_and(|frame| unsafe { frame.vtable() }.pinned_to.is_some())
}

/// Runs `destroy`, which drops a thread that has not ended.
pub(super) fn while_dropping(destroy: impl FnOnce()) {
    struct Restore(bool);

    impl Drop for Restore {
        fn drop(&mut self) {
            IS_DROPPING.with(|flag| flag.set(self.0));
        }
    }

    let _restore = Restore(IS_DROPPING.with(|flag| flag.replace(true)));
    destroy();
}

/// Whether the caller is a destructor in a thread that a scheduler is dropping.
pub(crate) fn is_dropping() -> bool {
    IS_DROPPING.with(Cell::get)
}

/// Runs `body` as if no thread were running.
#[inline]
pub(crate) fn put_aside<R>(body: impl FnOnce() -> R) -> R {
    let _restore = Restore(RUNNING.with(Cell::take));
    body()
}

/// # Safety
/// The caller owns the thread, and keeps its frame alive until `body` ends.
#[inline(always)]
pub(super) unsafe fn enter<R>(frame: FramePtr, body: impl FnOnce() -> R) -> R {
    RUNNING.with(|running| running.set(Some(frame)));
    let _leave = Restore(None);
    body()
}

struct Restore(Option<FramePtr>);

impl Drop for Restore {
    #[inline(always)]
    fn drop(&mut self) {
        RUNNING.with(|running| running.set(self.0));
    }
}

/// Says that the running thread has clean-up to do before it may be cancelled.
#[inline]
pub(crate) fn hold() {
    if let Some(frame) = RUNNING.with(Cell::get) {
        // SAFETY: the step keeps the frame alive.
        unsafe { frame.header() }.state.set_held(true);
    }
}

#[inline(always)]
pub(crate) fn has_tags() -> bool {
    // SAFETY: the step owns the thread.
    RUNNING.with(Cell::get).is_some_and(|frame| unsafe { frame.vtable() }.is_extended)
}

/// Reads the running thread's tags. `None` if it has never had any, or they are being changed.
#[inline(always)]
pub(crate) fn with_tags<R>(read: impl FnOnce(&Tags) -> R) -> Option<R> {
    // SAFETY: the step owns the thread, and cannot end it before this call returns.
    let tags = unsafe { extended::tags(RUNNING.with(Cell::get)?) }?;
    read_tags(tags, read)
}

/// Apart, so that a thread without tags carries none of this in its hot code.
#[inline(never)]
fn read_tags<R>(tags: &RefCell<Tags>, read: impl FnOnce(&Tags) -> R) -> Option<R> {
    Some(read(&*tags.try_borrow().ok()?))
}

/// Changes the running thread's tags. `None` if no thread runs, it is past its end, or they are in use.
pub(crate) fn with_tags_mut<R>(change: impl FnOnce(&mut Tags) -> R) -> Option<R> {
    let frame = RUNNING.with(Cell::get)?;
    // SAFETY: as in `with_tags`. Once the thread has ended its vtable is only read.
    let tags = unsafe { (frame.vtable().mode != Mode::Ended).then(|| extended::extend(frame)) }?;
    Some(change(&mut *tags.try_borrow_mut().ok()?))
}
