//! The concurrency primitives of the core: `std`'s, or loom's when it is being model-checked.

mod brief_lock;
mod word_map;

pub(crate) use brief_lock::{BriefGuard, BriefLock};
pub(crate) use word_map::{WordHasher, WordMap, hash_word};

use std::sync::PoisonError;

#[cfg(unspool_loom)]
pub(crate) use loom::{
    cell::UnsafeCell,
    sync::{
        Mutex, MutexGuard, RwLock, RwLockReadGuard,
        atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize},
    },
};
#[cfg(not(unspool_loom))]
pub(crate) use std::sync::{
    Mutex, MutexGuard, RwLock, RwLockReadGuard,
    atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize},
};

/// `std`'s cell behind loom's interface, which marks where each access begins and ends.
#[cfg(not(unspool_loom))]
#[repr(transparent)]
pub(crate) struct UnsafeCell<T: ?Sized>(std::cell::UnsafeCell<T>);

#[cfg(not(unspool_loom))]
impl<T> UnsafeCell<T> {
    #[inline(always)]
    pub(crate) const fn new(value: T) -> Self {
        Self(std::cell::UnsafeCell::new(value))
    }

    pub(crate) fn into_inner(self) -> T {
        self.0.into_inner()
    }
}

#[cfg(not(unspool_loom))]
impl<T: ?Sized> UnsafeCell<T> {
    #[inline(always)]
    pub(crate) fn with<R>(&self, read: impl FnOnce(*const T) -> R) -> R {
        read(self.0.get())
    }

    #[inline(always)]
    pub(crate) fn with_mut<R>(&self, write: impl FnOnce(*mut T) -> R) -> R {
        write(self.0.get())
    }
}

/// Declares a value that each OS thread, or each of loom's threads, has its own of.
macro_rules! os_thread_local {
    ($(#[$doc:meta])* static $name:ident: $type:ty = $value:expr;) => {
        #[cfg(not(unspool_loom))]
        std::thread_local!($(#[$doc])* static $name: $type = const { $value });
        #[cfg(unspool_loom)]
        loom::thread_local!(static $name: $type = $value);
    };
}
pub(crate) use os_thread_local;

/// Declares a function that is `const`, except on loom's primitives, whose constructors are not.
macro_rules! const_fn {
    ($(#[$attribute:meta])* $visibility:vis fn $($rest:tt)*) => {
        #[cfg(not(unspool_loom))]
        $(#[$attribute])* $visibility const fn $($rest)*
        #[cfg(unspool_loom)]
        $(#[$attribute])* $visibility fn $($rest)*
    };
}
pub(crate) use const_fn;

/// Ignores poisoning: no critical section of this crate leaves its data half changed.
pub(crate) fn lock<T: ?Sized>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Marks the branch that calls it as rare, to keep the common one free of jumps.
#[cold]
#[inline(always)]
pub(crate) fn unlikely() {}
