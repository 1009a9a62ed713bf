//! The body of a thread whose future borrows, and so stays on the stack of its maker.
//!
//! The thread may be leaked, or outlive the borrow. So it holds only a slot, which is emptied
//! before the borrow ends.

use std::cell::Cell;
use std::pin::Pin;
use std::ptr::NonNull;
use std::rc::Rc;
use std::task::{Context, Poll};

/// Polls the borrowed future, or drops it if there is no context.
type Driver<'a> = dyn FnMut(Option<&mut Context<'_>>) -> Poll<()> + 'a;

/// The slot is full only while [`with_proxy`] borrows the driver, further up this OS thread's stack.
/// An `Rc` keeps it on that OS thread, and only the one proxy uses it, through `&mut`.
pub(crate) struct Proxy(Rc<Cell<Option<NonNull<Driver<'static>>>>>);

/// Lends `driver` to a `'static` future for the length of `body`.
pub(crate) fn with_proxy<R>(driver: &mut Driver<'_>, body: impl FnOnce(Proxy) -> R) -> R {
    struct Revoke(Rc<Cell<Option<NonNull<Driver<'static>>>>>);

    impl Drop for Revoke {
        fn drop(&mut self) {
            self.0.set(None);
        }
    }

    // SAFETY: only the lifetime changes, and the guard empties the slot before that ends.
    let erased: NonNull<Driver<'static>> = unsafe { std::mem::transmute(NonNull::from(driver)) };
    let revoke = Revoke(Rc::new(Cell::new(Some(erased))));
    body(Proxy(Rc::clone(&revoke.0)))
}

impl Proxy {
    fn drive(&mut self, cx: Option<&mut Context<'_>>) -> Poll<()> {
        // SAFETY: by the invariant the driver is alive, and this call is the only one. The call
        // begins inside `with_proxy`, on the same stack, so it also ends there.
        self.0.get().map_or(Poll::Ready(()), |mut driver| unsafe { driver.as_mut() }(cx))
    }
}

impl Future for Proxy {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        self.drive(Some(cx))
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        let _ = self.drive(None);
    }
}
