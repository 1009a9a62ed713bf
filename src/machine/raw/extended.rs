//! A vtable that one thread has to itself, with room for its tags.
//!
//! So a thread that has no tags has no field for them either.

use super::header::{FramePtr, Vtable};
use super::state::End;
use crate::machine::join_error::{contain, discard};
use crate::machine::tags::Tags;
use crate::trace::Exit;
use std::cell::RefCell;
use std::ptr::NonNull;

/// Made by `Box::leak`. A vtable that says `is_extended` is the first field of one of these.
#[repr(C)]
struct Extended {
    vtable: Vtable,
    /// Borrowed through the cell only from within the thread's step.
    tags: RefCell<Tags>,
}

/// # Safety
/// The caller owns the thread or has borrowed its owner, and uses the result only before it ends.
#[inline]
pub(super) unsafe fn tags<'a>(frame: FramePtr) -> Option<&'a RefCell<Tags>> {
    // SAFETY: by the contract, and the invariant of `Extended`.
    unsafe {
        let tags = || &(*frame.vtable_ptr().cast::<Extended>().as_ptr()).tags;
        frame.vtable().is_extended.then(tags)
    }
}

/// Like [`tags`], but gives the thread a vtable of its own if it has none. It stays in its lot.
///
/// # Safety
/// The caller owns the live thread, and uses the result only before it ends.
pub(super) unsafe fn extend<'a>(frame: FramePtr) -> &'a RefCell<Tags> {
    // SAFETY: by the contract. The copy is for the same type of frame.
    unsafe {
        tags(frame).unwrap_or_else(|| {
            let vtable = Vtable { is_extended: true, ..*frame.vtable() };
            let extended = Box::new(Extended { vtable, tags: RefCell::default() });
            let extended = NonNull::from(Box::leak(extended));
            frame.set_vtable(extended.cast());
            &(*extended.as_ptr()).tags
        })
    }
}

/// Makes the thread behave as `vtable` says, and keeps its tags.
///
/// # Safety
/// The caller owns the live thread, which is in no lot. `vtable` is for the same type of frame.
pub(super) unsafe fn replace_vtable(frame: FramePtr, vtable: &'static Vtable) {
    // SAFETY: nobody else refers to an extended vtable.
    unsafe {
        if frame.vtable().is_extended {
            frame.vtable_ptr().write(Vtable { is_extended: true, ..*vtable });
        } else {
            frame.set_vtable(vtable.into());
        }
    }
}

/// Gives the thread its last vtable, and then tells and drops its tags.
///
/// # Safety
/// As for [`replace_vtable`], and nothing refers to the tags.
#[inline(always)]
pub(super) unsafe fn retire(frame: FramePtr, ended: &'static Vtable, end: End) {
    // SAFETY: the pointer was the only one to the box.
    unsafe {
        let (vtable, is_extended) = (frame.vtable_ptr(), frame.vtable().is_extended);
        frame.set_vtable(ended.into());
        if is_extended {
            free(Box::from_raw(vtable.cast::<Extended>().as_ptr()), end);
        }
    }
}

#[inline(never)]
fn free(mut extended: Box<Extended>, end: End) {
    let exit = match end {
        End::Returned | End::Exited => Exit::Finished,
        End::Panicked => Exit::Failed,
        End::Cancelled => Exit::Cancelled,
        End::Dropped | End::Stranded => Exit::Dropped,
    };
    contain(|| extended.tags.get_mut().end(exit));
    discard(extended);
}
