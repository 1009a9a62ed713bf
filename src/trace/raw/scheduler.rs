//! The scheduler that is to be asked from within the step that it is forcing.

use crate::primitives::os_thread_local;
use std::cell::Cell;
use std::ptr::NonNull;

type MayGoOn<'a> = dyn FnMut(bool) -> bool + 'a;

os_thread_local! {
    /// Set only while `lend` has the closure, further up this stack, and nobody is calling it.
    static LENT: Cell<Option<NonNull<MayGoOn<'static>>>> = Cell::new(None);
}

struct Restore(Option<NonNull<MayGoOn<'static>>>);

impl Drop for Restore {
    fn drop(&mut self) {
        LENT.with(|lent| lent.set(self.0));
    }
}

/// Has `may_go_on` answer each [`ask`] during `body`.
pub(crate) fn lend<R>(may_go_on: &mut MayGoOn<'_>, body: impl FnOnce() -> R) -> R {
    // SAFETY: only the lifetime changes, and the guard takes the pointer back before that ends.
    let erased: NonNull<MayGoOn<'static>> =
        unsafe { std::mem::transmute(NonNull::from(may_go_on)) };
    let _restore = Restore(LENT.with(|lent| lent.replace(Some(erased))));
    body()
}

/// False if there is nobody to ask.
pub(crate) fn ask(has_unseen_nodes: bool) -> bool {
    let taken = Restore(LENT.with(Cell::take));
    // SAFETY: by the invariant of `LENT` the closure is alive, and taking it out makes this call
    // the only one.
    taken.0.is_some_and(|mut may_go_on| unsafe { may_go_on.as_mut() }(has_unseen_nodes))
}
