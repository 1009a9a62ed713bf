//! A reader has one permit and a writer has all of them, so no writer shares the cell.

#![allow(unsafe_code)]

use super::permits::{Acquisition, Lock, Permits};
use crate::machine::{assert_may_block, block_on};
use crate::primitives::{UnsafeCell, const_fn};
use crate::trace::{Event, Resource, ResourceKind};
use std::fmt;
use std::future::poll_fn;
use std::ops::{Deref, DerefMut};
use std::panic::Location;

pub(super) const ALL: usize = Permits::MAX;

/// A lock for many readers or one writer, which can be held across a wait.
///
/// All wait in one line, and readers that are next to each other in it enter together. So a writer
/// that waits holds up later readers, and a thread that reads twice at once can deadlock.
/// Cancelling a wait loses the place in line and nothing else.
///
/// ```
/// use unspool::sync::RwLock;
///
/// unspool::run(async {
///     let lock = RwLock::new(1);
///     *lock.write().await += 1;
///     let (first, second) = (lock.read().await, lock.read().await);
///     assert_eq!(*first + *second, 4);
/// });
/// ```
///
/// Readers share the value, so the lock is `Sync` only if that is:
///
/// ```compile_fail
/// fn share<T: Sync>() {}
/// share::<unspool::sync::RwLock<std::cell::Cell<u8>>>();
/// ```
pub struct RwLock<T: ?Sized> {
    permits: Permits,
    /// Names the lock in a report of a deadlock.
    site: &'static Location<'static>,
    value: UnsafeCell<T>,
}

// SAFETY: readers share the value, a writer may move it, and the permits order their accesses.
unsafe impl<T: ?Sized + Send + Sync> Sync for RwLock<T> {}

/// Shared access to an [`RwLock`]'s value. Dropping it unlocks.
#[must_use = "dropping the guard unlocks"]
pub struct RwLockReadGuard<'a, T: ?Sized>(pub(super) &'a RwLock<T>);

/// Sole access to an [`RwLock`]'s value. Dropping it unlocks.
#[must_use = "dropping the guard unlocks"]
pub struct RwLockWriteGuard<'a, T: ?Sized>(pub(super) &'a RwLock<T>);

impl<T> RwLock<T> {
    const_fn! {
        /// Makes a lock that is unlocked.
        #[track_caller]
        pub fn new(value: T) -> Self {
            let value = UnsafeCell::new(value);
            Self { permits: Permits::new(ALL), site: Location::caller(), value }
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

impl<T: ?Sized> RwLock<T> {
    /// Waits until no writer has the lock or is ahead in line.
    #[inline]
    pub fn read(&self) -> impl Future<Output = RwLockReadGuard<'_, T>> {
        let mut acquisition = Acquisition::new(self);
        poll_fn(move |cx| acquisition.poll(1, cx).map(RwLockReadGuard))
    }

    /// Waits until nobody has the lock or is ahead in line.
    #[inline]
    pub fn write(&self) -> impl Future<Output = RwLockWriteGuard<'_, T>> {
        let mut acquisition = Acquisition::new(self);
        poll_fn(move |cx| acquisition.poll(ALL, cx).map(RwLockWriteGuard))
    }

    /// Like [`read`](Self::read), if that would not wait.
    pub fn try_read(&self) -> Option<RwLockReadGuard<'_, T>> {
        self.try_take(1).then(|| RwLockReadGuard(self))
    }

    /// Like [`write`](Self::write), if that would not wait.
    pub fn try_write(&self) -> Option<RwLockWriteGuard<'_, T>> {
        self.try_take(ALL).then(|| RwLockWriteGuard(self))
    }

    /// Like [`read`](Self::read), for a plain OS thread, which it blocks.
    ///
    /// # Panics
    /// In a thread that is on a worker.
    #[track_caller]
    pub fn blocking_read(&self) -> RwLockReadGuard<'_, T> {
        assert_may_block();
        block_on(self.read())
    }

    /// Like [`write`](Self::write), for a plain OS thread, which it blocks.
    ///
    /// # Panics
    /// In a thread that is on a worker.
    #[track_caller]
    pub fn blocking_write(&self) -> RwLockWriteGuard<'_, T> {
        assert_may_block();
        block_on(self.write())
    }

    /// The value, which needs no lock while this is borrowed like this.
    pub fn get_mut(&mut self) -> &mut T {
        // SAFETY: no guard that is still usable exists.
        self.value.with_mut(|value| unsafe { &mut *value })
    }
}

impl<T: ?Sized> Lock for RwLock<T> {
    #[inline]
    fn permits(&self) -> &Permits {
        &self.permits
    }

    #[inline]
    fn resource(&self, count: usize) -> Resource {
        let kind = if count == ALL { ResourceKind::Write } else { ResourceKind::Read };
        Resource::lock(kind, self, self.site)
    }
}

impl<'a, T: ?Sized> RwLockWriteGuard<'a, T> {
    /// Becomes a reader, with no writer in between.
    pub fn downgrade(guard: Self) -> RwLockReadGuard<'a, T> {
        let reader = RwLockReadGuard(std::mem::ManuallyDrop::new(guard).0);
        Event::report(|| Event::Releases(reader.0.resource(ALL)));
        Event::report(|| Event::Acquires(reader.0.resource(1)));
        reader.0.permits.release(ALL - 1);
        reader
    }
}

macro_rules! guard {
    ($guard:ident, $permits:expr) => {
        impl<T: ?Sized> Deref for $guard<'_, T> {
            type Target = T;

            #[inline]
            fn deref(&self) -> &T {
                // SAFETY: the guard has a permit, so no other guard is a writer.
                self.0.value.with(|value| unsafe { &*value })
            }
        }

        impl<T: ?Sized> Drop for $guard<'_, T> {
            #[inline]
            fn drop(&mut self) {
                self.0.give_back($permits);
            }
        }

        impl<T: ?Sized + fmt::Debug> fmt::Debug for $guard<'_, T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                (**self).fmt(f)
            }
        }

        impl<T: ?Sized + fmt::Display> fmt::Display for $guard<'_, T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                (**self).fmt(f)
            }
        }
    };
}
guard!(RwLockReadGuard, 1);
guard!(RwLockWriteGuard, ALL);

impl<T: ?Sized> DerefMut for RwLockWriteGuard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the guard has every permit, and is borrowed for as long as the value.
        self.0.value.with_mut(|value| unsafe { &mut *value })
    }
}

impl<T: Default> Default for RwLock<T> {
    #[track_caller]
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> From<T> for RwLock<T> {
    #[track_caller]
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for RwLock<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.try_read() {
            Some(value) => f.debug_tuple("RwLock").field(&value).finish(),
            None => f.write_str("RwLock(<locked>)"),
        }
    }
}
