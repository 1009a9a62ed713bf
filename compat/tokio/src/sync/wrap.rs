//! What the wrappers have in common. Each is a tuple struct whose first field is unspool's type.

use std::pin::Pin;
use std::task::{Context, Poll};

/// Gives `future` the output that tokio's has. Like an `async fn`, the result is not `Unpin`.
/// Unlike one, it is no larger than `future`, and so does not hold a message twice.
#[inline]
pub(super) fn wait<F: Future, R>(
    future: F,
    convert: impl Fn(F::Output) -> R,
) -> impl Future<Output = R> {
    Wait { future, convert }
}

pin_project_lite::pin_project! {
    #[project(!Unpin)]
    struct Wait<F, C> {
        #[pin]
        future: F,
        convert: C,
    }
}

impl<F: Future, C: Fn(F::Output) -> R, R> Future for Wait<F, C> {
    type Output = R;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<R> {
        let this = self.project();
        this.future.poll(cx).map(&*this.convert)
    }
}

/// Methods that are the same in unspool. A `&Self` argument is written `other`.
macro_rules! forward {
    () => {};
    ($(#[$attribute:meta])* fn $name:ident(&self, other) -> bool; $($rest:tt)*) => {
        forward!(@ $(#[$attribute])* $name (&self, other: &Self) -> bool {
            self.0.$name(&other.0)
        });
        forward!($($rest)*);
    };
    (
        $(#[$attribute:meta])*
        fn $name:ident(&self $(, $argument:ident: $type:ty)*) $(-> $output:ty)?;
        $($rest:tt)*
    ) => {
        forward!(@ $(#[$attribute])* $name (&self $(, $argument: $type)*) $(-> $output)? {
            self.0.$name($($argument),*)
        });
        forward!($($rest)*);
    };
    (
        $(#[$attribute:meta])*
        fn $name:ident(&mut self $(, $argument:ident: $type:ty)*) $(-> $output:ty)?;
        $($rest:tt)*
    ) => {
        forward!(@ $(#[$attribute])* $name (&mut self $(, $argument: $type)*) $(-> $output)? {
            self.0.$name($($argument),*)
        });
        forward!($($rest)*);
    };
    (@ $(#[$attribute:meta])* $name:ident $arguments:tt $(-> $output:ty)? { $($body:tt)* }) => {
        #[doc = concat!("unspool's `", stringify!($name), "`, which is as in tokio.")]
        #[inline]
        $(#[$attribute])*
        pub fn $name $arguments $(-> $output)? { $($body)* }
    };
}
pub(super) use forward;

/// Implements `Debug`, and `Clone` if asked, for ends of channels, whatever their messages are.
macro_rules! ends {
    (Clone: $($end:ident),*) => {
        ends!($($end),*);
        $(impl<T> Clone for $end<T> {
            #[inline]
            fn clone(&self) -> Self {
                Self(self.0.clone())
            }
        })*
    };
    ($($end:ident),*) => {
        $(impl<T> std::fmt::Debug for $end<T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                self.0.fmt(f)
            }
        })*
    };
}
pub(super) use ends;

/// Implements `Display` and `Error`. The words are tokio's, which programs match in their logs.
///
/// Each channel has errors of its own, as in tokio, since programs implement `From` for several.
macro_rules! error {
    ($error:ident $(<$T:ident $(: $bound:path)?>)? { $($case:pat => $words:expr),* $(,)? }) => {
        impl $(<$T>)? std::fmt::Display for $error $(<$T>)? {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                match self {
                    $($case => std::fmt::Display::fmt(&$words, f),)*
                }
            }
        }

        impl $(<$T $(: $bound)?>)? std::error::Error for $error $(<$T>)? {}
    };
}
pub(super) use error;

pub(super) const CLOSED: &str = "channel closed";

/// Implements `Deref`, `Debug` and `Display` for a guard of a `U`, whose value is `$place`.
macro_rules! guard {
    (mut [$($generics:tt)*] $guard:ty, |$this:ident| $place:expr) => {
        guard!([$($generics)*] $guard, |$this| $place);

        impl<$($generics)* U: ?Sized> std::ops::DerefMut for $guard {
            #[inline]
            fn deref_mut(&mut self) -> &mut U {
                let $this = self;
                &mut $place
            }
        }
    };
    ([$($generics:tt)*] $guard:ty, |$this:ident| $place:expr) => {
        impl<$($generics)* U: ?Sized> std::ops::Deref for $guard {
            type Target = U;

            #[inline]
            fn deref(&self) -> &U {
                let $this = self;
                &$place
            }
        }

        impl<$($generics)* U: ?Sized + std::fmt::Debug> std::fmt::Debug for $guard {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                (**self).fmt(f)
            }
        }

        impl<$($generics)* U: ?Sized + std::fmt::Display> std::fmt::Display for $guard {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                (**self).fmt(f)
            }
        }
    };
}
pub(super) use guard;
