//! A class that one thread has to itself, with room for its tags.
//!
//! So a thread that has no tags has no field for them either.

use super::header::{Class, FramePtr};
use super::state::End;
use crate::trace::Exit;
use crate::trace::join_error::{contain, discard};
use crate::trace::tag::Tags;
use std::cell::RefCell;
use std::ptr::NonNull;

/// Made by `Box::leak`. A class that says `is_extended` is the first field of one of these.
#[repr(C)]
struct Extended {
    class: Class,
    /// Borrowed through the cell only from within the thread's step.
    tags: RefCell<Tags>,
}

/// # Safety
/// The caller owns the thread or has borrowed its owner, and uses the result only before it ends.
#[inline]
pub(super) unsafe fn tags<'a>(frame: FramePtr) -> Option<&'a RefCell<Tags>> {
    // SAFETY: by the contract, and the invariant of `Extended`.
    unsafe {
        let tags = || &(*frame.class_ptr().cast::<Extended>().as_ptr()).tags;
        frame.class().is_extended.then(tags)
    }
}

/// Like [`tags`], but gives the thread a class of its own if it has none. It stays in its lot.
///
/// # Safety
/// The caller owns the live thread, and uses the result only before it ends.
pub(super) unsafe fn extend<'a>(frame: FramePtr) -> &'a RefCell<Tags> {
    // SAFETY: by the contract. The copy is for the same type of frame.
    unsafe {
        tags(frame).unwrap_or_else(|| {
            let class = Class { is_extended: true, ..*frame.class() };
            let extended = Box::new(Extended { class, tags: RefCell::default() });
            let extended = NonNull::from(Box::leak(extended));
            frame.set_class(extended.cast());
            &(*extended.as_ptr()).tags
        })
    }
}

/// Makes the thread behave as `class` says, and keeps its tags.
///
/// # Safety
/// The caller owns the live thread, which is in no lot. `class` is for the same type of frame.
pub(super) unsafe fn reclass(frame: FramePtr, class: &'static Class) {
    // SAFETY: nobody else refers to an extended class.
    unsafe {
        if frame.class().is_extended {
            frame.class_ptr().write(Class { is_extended: true, ..*class });
        } else {
            frame.set_class(class.into());
        }
    }
}

/// Gives the thread its last class, and then tells and drops its tags.
///
/// # Safety
/// As for [`reclass`], and nothing refers to the tags.
#[inline(always)]
pub(super) unsafe fn retire(frame: FramePtr, ended: &'static Class, end: End) {
    // SAFETY: the pointer was the only one to the box.
    unsafe {
        let (class, is_extended) = (frame.class_ptr(), frame.class().is_extended);
        frame.set_class(ended.into());
        if is_extended {
            free(Box::from_raw(class.cast::<Extended>().as_ptr()), end);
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
