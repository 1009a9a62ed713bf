//! The step that this OS thread is running.

use super::waker;
use crate::primitives::os_thread_local;
use crate::trace::step::Step;
use std::cell::Cell;
use std::task::Waker;

os_thread_local! {
    /// Null, or a `Step` that a call of `enter` further up this stack has borrowed.
    static CURRENT: Cell<*const Step> = Cell::new(std::ptr::null());
}

/// Makes `step` the current one during `body`. Calls nest, so a thread can run a scheduler.
#[inline(always)]
pub(super) fn enter<R>(step: &Step, body: impl FnOnce() -> R) -> R {
    struct Restore(*const Step);

    impl Drop for Restore {
        #[inline(always)]
        fn drop(&mut self) {
            CURRENT.with(|current| current.set(self.0));
        }
    }

    let _restore = Restore(CURRENT.with(|current| current.replace(step)));
    body()
}

#[inline(always)]
pub(crate) fn with<R>(access: impl FnOnce(&Step) -> R) -> Option<R> {
    // SAFETY: `enter` withdraws the pointer before its borrow ends, on unwinding too, and the
    // reference cannot leave `access`.
    unsafe { CURRENT.with(Cell::get).as_ref() }.map(access)
}

/// Whether `waker` is the own waker of the thread at `address`, and not a combinator's.
#[inline(always)]
pub(crate) fn is_waker_of(waker: &Waker, address: usize) -> bool {
    waker.data().addr() == address && std::ptr::eq(waker.vtable(), &waker::VTABLE)
}
