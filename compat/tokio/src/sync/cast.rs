//! Casts between a wrapper and unspool's type inside it, for the calls that take or lend an `Arc`.
//!
//! Each wrapper here is `repr(transparent)`, has no `Drop` of its own, and asks nothing more of its
//! field. So the two types have one layout, one kind of pointer and one destructor, and a value of
//! either is a value of the other.

#![allow(unsafe_code)]

use super::rwlock::Limited;
use std::sync::Arc;
use unspool::sync as native;

/// A lock that can be held across a wait: [`unspool::sync::Mutex`].
#[repr(transparent)]
pub struct Mutex<T: ?Sized>(pub(super) native::Mutex<T>);

/// A lock for many readers or one writer: [`unspool::sync::RwLock`].
#[repr(transparent)]
pub struct RwLock<T: ?Sized>(pub(super) native::RwLock<Limited<T>>);

/// A fair semaphore: [`unspool::sync::ClosableSemaphore`].
#[derive(Debug)]
#[repr(transparent)]
pub struct Semaphore(pub(super) native::ClosableSemaphore);

/// Wakes tasks: [`unspool::sync::Notify`].
#[derive(Debug, Default)]
#[repr(transparent)]
pub struct Notify(pub(super) native::Notify);

pub(super) trait Wrapper {
    type Inner: ?Sized;

    fn into_inner_arc(self: Arc<Self>) -> Arc<Self::Inner>;
    fn from_ref(inner: &Self::Inner) -> &Self;
    fn from_arc_ref(inner: &Arc<Self::Inner>) -> &Arc<Self>;
}

macro_rules! wrapper {
    ($wrapper:ident $(<$T:ident>)?, $inner:ty) => {
        impl $(<$T: ?Sized>)? Wrapper for $wrapper $(<$T>)? {
            type Inner = $inner;

            #[inline]
            fn into_inner_arc(self: Arc<Self>) -> Arc<$inner> {
                // SAFETY: `from_raw` allows a type of the same size and alignment, as a transmute.
                unsafe { Arc::from_raw(Arc::into_raw(self) as *const $inner) }
            }

            #[inline]
            fn from_ref(inner: &$inner) -> &Self {
                // SAFETY: see the module.
                unsafe { &*(std::ptr::from_ref(inner) as *const Self) }
            }

            #[inline]
            fn from_arc_ref(inner: &Arc<$inner>) -> &Arc<Self> {
                const { assert!(size_of::<Arc<Self>>() == size_of::<*const Self>()) };
                // SAFETY: an `Arc` is only a pointer, as just asserted, and `from_raw` would accept
                // the allocation as either type's.
                unsafe { &*std::ptr::from_ref(inner).cast() }
            }
        }
    };
}
wrapper!(Mutex<T>, native::Mutex<T>);
wrapper!(RwLock<T>, native::RwLock<Limited<T>>);
wrapper!(Semaphore, native::ClosableSemaphore);
wrapper!(Notify, native::Notify);
