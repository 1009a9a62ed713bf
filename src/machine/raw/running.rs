//! The thread whose step is on this OS thread's stack.
//!
//! That step owns the thread, so code inside it may do what the owner may.

use super::header::{FramePtr, Mode};
use super::record::{self, TagsMut};
use crate::machine::tags::Tags;
use crate::primitives::os_thread_local;
use std::cell::Cell;
use std::ops::Range;

os_thread_local! {
    /// Set only while its `Owner` holds the frame, further up this stack.
    static RUNNING: Cell<Option<FramePtr>> = Cell::new(None);
}

os_thread_local! {
    static IS_DROPPING: Cell<bool> = Cell::new(false);
}

os_thread_local! {
    /// How the running thread's tags are borrowed, further up this stack.
    static TAGS_LENT: Cell<Loan> = Cell::new(Loan::None);
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Loan {
    None,
    Shared,
    Exclusive,
}

/// Puts back the loan that was outside.
struct EndLoan(Loan);

impl Loan {
    #[inline]
    fn begin(self) -> EndLoan {
        EndLoan(TAGS_LENT.with(|lent| lent.replace(self)))
    }
}

impl Drop for EndLoan {
    #[inline]
    fn drop(&mut self) {
        TAGS_LENT.with(|lent| lent.set(self.0));
    }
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
    RUNNING.with(Cell::get).is_some_and(|frame| unsafe { frame.record() }.is_pinned)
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
    let _restore = (Restore(RUNNING.with(Cell::take)), Loan::None.begin());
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
    RUNNING.with(Cell::get).is_some_and(|frame| unsafe { frame.record() }.has_tags())
}

/// Whether it may have tags that are not [shared](crate::trace::Sharing).
#[inline(always)]
pub(crate) fn has_own_tags() -> bool {
    // SAFETY: the step owns the thread.
    RUNNING.with(Cell::get).is_some_and(|frame| unsafe { frame.record() }.is_own)
}

/// Reads the running thread's tags. `None` if it has none, or they are being changed.
#[inline(always)]
pub(crate) fn with_tags<R>(read: impl FnOnce(Tags<'_>) -> R) -> Option<R> {
    has_tags().then(|| read_tags(read))?
}

/// Apart, so that a thread without tags carries none of this in its hot code.
#[inline(never)]
fn read_tags<R>(read: impl FnOnce(Tags<'_>) -> R) -> Option<R> {
    let frame = RUNNING.with(Cell::get).filter(|_| TAGS_LENT.with(Cell::get) != Loan::Exclusive)?;
    let _loan = Loan::Shared.begin();
    // SAFETY: the step owns the thread, and cannot end it before this call returns. The loan keeps
    // `read` from changing the tags.
    Some(read(unsafe { record::tags(frame) }))
}

/// Changes the running thread's tags. `None` if no thread runs, it is past its end, or they are in use.
pub(crate) fn with_tags_mut<R>(change: impl FnOnce(TagsMut<'_>) -> R) -> Option<R> {
    let frame = RUNNING.with(Cell::get).filter(|_| TAGS_LENT.with(Cell::get) == Loan::None)?;
    let _loan = Loan::Exclusive.begin();
    // SAFETY: as in `read_tags`, and the loan keeps `change` from reaching the tags in another way.
    // Once the thread has ended its record is only read.
    unsafe { (frame.vtable().mode != Mode::Ended).then(|| change(TagsMut::new(frame))) }
}
