//! Guards that own their lock, or lend only a part of its value.
//!
//! Each is a pointer and a *claim*, which keeps the lock alive and held until it is dropped.
//! - The pointer comes from a borrow of the guard whose claim is taken over, through a closure that
//!   works for any lifetime. So it stays valid for as long as the lock is held.
//! - A `Unique` pointer comes from a mutable borrow, and goes only with a claim that excludes all
//!   others. A `Shared` one comes from a shared borrow, and its claim excludes writers.
//! - The value is in the lock and not in a guard, so moving a guard does not disturb it.

#![allow(unsafe_code)]

mod claim;
mod mutex;
mod rwlock;

pub use mutex::{MappedMutexGuard, OwnedMappedMutexGuard};
pub use rwlock::{
    OwnedRwLockMappedWriteGuard, OwnedRwLockReadGuard, OwnedRwLockWriteGuard,
    RwLockMappedReadGuard, RwLockMappedWriteGuard,
};

use std::marker::PhantomData;
use std::ptr::NonNull;

/// A `&T` without its lifetime.
struct Shared<T: ?Sized>(NonNull<T>);

/// A `&mut T` without its lifetime, and like that invariant in `T`.
struct Unique<T: ?Sized>(NonNull<T>, PhantomData<*mut T>);

// SAFETY: as for `&T`.
unsafe impl<T: ?Sized + Sync> Send for Shared<T> {}
// SAFETY: as for `&T`.
unsafe impl<T: ?Sized + Sync> Sync for Shared<T> {}
// SAFETY: as for `&mut T`.
unsafe impl<T: ?Sized + Send> Send for Unique<T> {}
// SAFETY: as for `&mut T`.
unsafe impl<T: ?Sized + Sync> Sync for Unique<T> {}

impl<T: ?Sized> From<&T> for Shared<T> {
    fn from(value: &T) -> Self {
        Self(NonNull::from(value))
    }
}

impl<T: ?Sized> From<&mut T> for Unique<T> {
    fn from(value: &mut T) -> Self {
        Self(NonNull::from(value), PhantomData)
    }
}

/// Gives a guard with a field `value` access to its `U`. With `mut`, that field is a `Unique`.
macro_rules! lend {
    (mut [$($generics:tt)*] $guard:ty) => {
        lend!([$($generics)*] $guard);

        impl<$($generics)* U: ?Sized> std::ops::DerefMut for $guard {
            #[inline]
            fn deref_mut(&mut self) -> &mut U {
                // SAFETY: the claim excludes other guards, and this one is borrowed uniquely.
                unsafe { self.value.0.as_mut() }
            }
        }
    };
    ([$($generics:tt)*] $guard:ty) => {
        impl<$($generics)* U: ?Sized> std::ops::Deref for $guard {
            type Target = U;

            #[inline]
            fn deref(&self) -> &U {
                // SAFETY: the claim excludes other writers, and lives as long as this borrow.
                unsafe { self.value.0.as_ref() }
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
use lend;

/// `map` and `try_map` for a guard of a `$whole`, which give a `$mapped` of a `V`. `$claim` takes
/// over the guard's claim.
macro_rules! maps {
    (&$($mut:ident)? ($whole:ty) => $mapped:ident<$first:tt>, $claim:expr) => {
        /// Narrows the guard to a part of its value. The lock stays held.
        pub fn map<V: ?Sized, F>($($mut)? this: Self, part: F) -> $mapped<$first, V>
        where
            F: FnOnce(&$($mut)? $whole) -> &$($mut)? V,
        {
            let value = part(&$($mut)? this).into();
            $mapped { value, claim: $claim(this) }
        }

        /// Like [`map`](Self::map), for a part that may be missing.
        ///
        /// # Errors
        /// If it is. The error is the guard as it was.
        pub fn try_map<V: ?Sized, F>(
            $($mut)? this: Self,
            part: F,
        ) -> Result<$mapped<$first, V>, Self>
        where
            F: FnOnce(&$($mut)? $whole) -> Option<&$($mut)? V>,
        {
            let Some(value) = part(&$($mut)? this).map(Into::into) else { return Err(this) };
            Ok($mapped { value, claim: $claim(this) })
        }
    };
}
use maps;
