//! A mutex is one permit and a cell. A guard exists only while it has the permit, so it has the
//! cell to itself.

#![allow(unsafe_code)]

use super::permits::{Acquisition, Lock, Permits};
use crate::machine::{assert_may_block, block_on};
use crate::primitives::{UnsafeCell, const_fn};
use crate::trace::{Event, Resource, ResourceKind};
use std::fmt;
use std::future::poll_fn;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::panic::Location;
use std::sync::Arc;

/// A lock that can be held across a wait.
///
/// Unlocking hands it to the thread that has waited longest. Cancelling a wait loses the place in
/// line and nothing else. A thread that locks it twice waits for ever.
///
/// ```
/// use unspool::sync::Mutex;
///
/// unspool::run(async {
///     let count = Mutex::new(0);
///     let add = async || {
///         let mut count = count.lock().await;
///         let seen = *count;
///         unspool::yield_now().await;
///         *count = seen + 1;
///     };
///     unspool::join!(add(), add());
///     assert_eq!(count.into_inner(), 2);
/// });
/// ```
///
/// A guard shares its value only if that is `Sync`:
///
/// ```compile_fail
/// fn share<T: Sync>() {}
/// share::<unspool::sync::MutexGuard<'static, std::cell::Cell<u8>>>();
/// ```
pub struct Mutex<T: ?Sized> {
    permits: Permits,
    /// Names the lock in a report of a deadlock.
    site: &'static Location<'static>,
    value: UnsafeCell<T>,
}

// SAFETY: the value is reached by one OS thread at a time, and the permit orders their accesses.
unsafe impl<T: ?Sized + Send> Sync for Mutex<T> {}

/// Access to a [`Mutex`]'s value. Dropping it unlocks.
#[must_use = "dropping the guard unlocks the mutex"]
pub struct MutexGuard<'a, T: ?Sized> {
    mutex: &'a Mutex<T>,
    /// Keeps the guard from being `Sync` unless `T` is.
    access: PhantomData<&'a mut T>,
}

/// A [`MutexGuard`] that can be given to another thread.
#[must_use = "dropping the guard unlocks the mutex"]
pub struct OwnedMutexGuard<T: ?Sized> {
    mutex: Arc<Mutex<T>>,
    /// As in [`MutexGuard`].
    access: PhantomData<Box<T>>,
}

impl<T> Mutex<T> {
    const_fn! {
        /// Makes a mutex that is unlocked.
        #[track_caller]
        pub fn new(value: T) -> Self {
            let value = UnsafeCell::new(value);
            Self { permits: Permits::new(1), site: Location::caller(), value }
        }
    }

    const_fn! {
        /// tokio's name for [`new`](Self::new).
        #[track_caller]
        pub fn const_new(value: T) -> Self {
            Self::new(value)
        }
    }

    /// Takes the value out.
    pub fn into_inner(self) -> T {
        self.value.into_inner()
    }
}

impl<T: ?Sized> Mutex<T> {
    /// Waits for the lock.
    #[inline]
    pub fn lock(&self) -> impl Future<Output = MutexGuard<'_, T>> {
        let mut acquisition = Acquisition::new(self);
        poll_fn(move |cx| {
            acquisition.poll(1, cx).map(|mutex| MutexGuard { mutex, access: PhantomData })
        })
    }

    /// Like [`lock`](Self::lock), for a guard that borrows nothing.
    pub async fn lock_owned(self: Arc<Self>) -> OwnedMutexGuard<T> {
        std::mem::forget(self.lock().await);
        self.into_guard()
    }

    /// Takes the lock, if it is free.
    pub fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        self.try_take(1).then(|| MutexGuard { mutex: self, access: PhantomData })
    }

    /// Like [`try_lock`](Self::try_lock), for a guard that borrows nothing.
    pub fn try_lock_owned(self: Arc<Self>) -> Option<OwnedMutexGuard<T>> {
        self.try_take(1).then(|| self.into_guard())
    }

    /// For the caller that has the permit.
    fn into_guard(self: Arc<Self>) -> OwnedMutexGuard<T> {
        // The guard may go to any thread, so none counts as its holder.
        Event::report(|| Event::Releases(self.resource(1)));
        OwnedMutexGuard { mutex: self, access: PhantomData }
    }

    /// Like [`lock`](Self::lock), for a plain OS thread, which it blocks.
    ///
    /// # Panics
    /// In a thread that is on a worker.
    #[track_caller]
    pub fn blocking_lock(&self) -> MutexGuard<'_, T> {
        assert_may_block();
        block_on(self.lock())
    }

    /// Like [`lock_owned`](Self::lock_owned), for a plain OS thread, which it blocks.
    ///
    /// # Panics
    /// In a thread that is on a worker.
    #[track_caller]
    pub fn blocking_lock_owned(self: Arc<Self>) -> OwnedMutexGuard<T> {
        assert_may_block();
        block_on(self.lock_owned())
    }

    /// The value, which needs no lock while the mutex is borrowed like this.
    pub fn get_mut(&mut self) -> &mut T {
        // SAFETY: no guard that is still usable exists.
        self.value.with_mut(|value| unsafe { &mut *value })
    }
}

impl<T: ?Sized> Lock for Mutex<T> {
    #[inline]
    fn permits(&self) -> &Permits {
        &self.permits
    }

    #[inline]
    fn resource(&self, _: usize) -> Resource {
        Resource::lock(ResourceKind::Mutex, self, self.site)
    }
}

impl<'a, T: ?Sized> MutexGuard<'a, T> {
    pub(super) fn unlock(self) -> &'a Mutex<T> {
        self.mutex
    }

    /// The mutex that `this` has locked.
    pub fn mutex(this: &Self) -> &'a Mutex<T> {
        this.mutex
    }
}

impl<T: ?Sized> OwnedMutexGuard<T> {
    /// The mutex that `this` has locked.
    pub fn mutex(this: &Self) -> &Arc<Mutex<T>> {
        &this.mutex
    }
}

macro_rules! guard {
    ($guard:ty) => {
        impl<T: ?Sized> Deref for $guard {
            type Target = T;

            #[inline]
            fn deref(&self) -> &T {
                // SAFETY: the guard has the permit, and is borrowed for as long as the value.
                self.mutex.value.with(|value| unsafe { &*value })
            }
        }

        impl<T: ?Sized> DerefMut for $guard {
            #[inline]
            fn deref_mut(&mut self) -> &mut T {
                // SAFETY: as in `deref`.
                self.mutex.value.with_mut(|value| unsafe { &mut *value })
            }
        }

        impl<T: ?Sized> Drop for $guard {
            #[inline]
            fn drop(&mut self) {
                self.mutex.give_back(1);
            }
        }

        impl<T: ?Sized + fmt::Debug> fmt::Debug for $guard {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                (**self).fmt(f)
            }
        }

        impl<T: ?Sized + fmt::Display> fmt::Display for $guard {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                (**self).fmt(f)
            }
        }
    };
}
guard!(MutexGuard<'_, T>);
guard!(OwnedMutexGuard<T>);

impl<T: Default> Default for Mutex<T> {
    #[track_caller]
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> From<T> for Mutex<T> {
    #[track_caller]
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for Mutex<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.try_lock() {
            Some(value) => f.debug_tuple("Mutex").field(&value).finish(),
            None => f.write_str("Mutex(<locked>)"),
        }
    }
}
