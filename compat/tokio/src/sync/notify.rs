pub use super::cast::Notify;

use super::cast::Wrapper;
use super::wrap::forward;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use unspool::sync as native;

impl Notify {
    /// Makes one with no notification stored.
    pub fn new() -> Self {
        Self::const_new()
    }

    /// [`new`](Self::new), for a `static`.
    pub const fn const_new() -> Self {
        Self(native::Notify::new())
    }

    /// Waits for a notification. `notify_waiters` counts from this call on.
    #[inline]
    pub fn notified(&self) -> Notified<'_> {
        Notified { inner: self.0.notified() }
    }

    /// Like [`notified`](Self::notified), for a future that borrows nothing.
    pub fn notified_owned(self: Arc<Self>) -> OwnedNotified {
        OwnedNotified { inner: self.into_inner_arc().notified_owned() }
    }

    forward! {
        fn notify_one(&self);
        fn notify_last(&self);
        fn notify_waiters(&self);
    }
}

impl UnwindSafe for Notify {}
impl RefUnwindSafe for Notify {}

macro_rules! notified {
    ($(#[$doc:meta])* $name:ident $(<$a:lifetime>)?) => {
        pin_project_lite::pin_project! {
            $(#[$doc])*
            #[derive(Debug)]
            #[must_use = "futures do nothing unless awaited"]
            #[project(!Unpin)]
            pub struct $name $(<$a>)? {
                #[pin]
                inner: native::$name $(<$a>)?,
            }
        }

        impl $(<$a>)? $name $(<$a>)? {
            /// Joins the line without waiting, and says whether it has been notified.
            pub fn enable(self: Pin<&mut Self>) -> bool {
                self.project().inner.enable()
            }
        }

        impl $(<$a>)? Future for $name $(<$a>)? {
            type Output = ();

            #[inline]
            fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
                self.project().inner.poll(cx)
            }
        }
    };
}

notified! {
    /// The future of [`Notify::notified`].
    Notified<'a>
}

notified! {
    /// The future of [`Notify::notified_owned`].
    OwnedNotified
}
