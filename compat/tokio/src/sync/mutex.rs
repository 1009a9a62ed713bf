pub use super::cast::Mutex;

use super::cast::Wrapper;
use super::wrap::{error, forward, guard, wait};
use super::{MappedMutexGuard, OwnedMappedMutexGuard};
use std::fmt;
use std::sync::Arc;
use unspool::sync as native;

/// Access to a [`Mutex`]'s value. Dropping it unlocks.
#[clippy::has_significant_drop]
#[must_use = "dropping the guard unlocks the mutex"]
pub struct MutexGuard<'a, T: ?Sized>(native::MutexGuard<'a, T>);

/// A [`MutexGuard`] that borrows nothing.
#[clippy::has_significant_drop]
pub struct OwnedMutexGuard<T: ?Sized>(native::OwnedMutexGuard<T>);

/// The lock cannot be had without waiting.
#[derive(Debug)]
pub struct TryLockError(pub(super) ());

error!(TryLockError { _ => "operation would block" });

impl<T> Mutex<T> {
    /// Makes a mutex. A report of a deadlock names it by the place of this call.
    #[track_caller]
    pub fn new(value: T) -> Self {
        Self::const_new(value)
    }

    /// [`new`](Self::new), for a `static`.
    #[track_caller]
    pub const fn const_new(value: T) -> Self {
        Self(native::Mutex::new(value))
    }

    /// Takes the value out.
    pub fn into_inner(self) -> T {
        self.0.into_inner()
    }
}

impl<T: ?Sized> Mutex<T> {
    /// Waits for the lock, in order of arrival.
    #[inline]
    pub fn lock(&self) -> impl Future<Output = MutexGuard<'_, T>> {
        wait(self.0.lock(), MutexGuard)
    }

    /// Like [`lock`](Self::lock), for a guard that borrows nothing.
    pub fn lock_owned(self: Arc<Self>) -> impl Future<Output = OwnedMutexGuard<T>> {
        wait(self.into_inner_arc().lock_owned(), OwnedMutexGuard)
    }

    /// Takes the lock, if it is free.
    pub fn try_lock(&self) -> Result<MutexGuard<'_, T>, TryLockError> {
        self.0.try_lock().map(MutexGuard).ok_or(TryLockError(()))
    }

    /// Like [`try_lock`](Self::try_lock), for a guard that borrows nothing.
    pub fn try_lock_owned(self: Arc<Self>) -> Result<OwnedMutexGuard<T>, TryLockError> {
        self.into_inner_arc().try_lock_owned().map(OwnedMutexGuard).ok_or(TryLockError(()))
    }

    /// Like [`lock`](Self::lock), but blocks the OS thread. It panics in a task.
    #[track_caller]
    pub fn blocking_lock(&self) -> MutexGuard<'_, T> {
        MutexGuard(self.0.blocking_lock())
    }

    /// Like [`blocking_lock`](Self::blocking_lock), for a guard that borrows nothing.
    #[track_caller]
    pub fn blocking_lock_owned(self: Arc<Self>) -> OwnedMutexGuard<T> {
        OwnedMutexGuard(self.into_inner_arc().blocking_lock_owned())
    }

    forward! {
        fn get_mut(&mut self) -> &mut T;
    }
}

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
        show_lock("Mutex", self.try_lock(), f)
    }
}

pub(super) fn show_lock(
    name: &str,
    guard: Result<impl fmt::Debug, TryLockError>,
    f: &mut fmt::Formatter<'_>,
) -> fmt::Result {
    match guard {
        Ok(guard) => f.debug_struct(name).field("data", &guard).finish(),
        Err(_) => f.debug_struct(name).field("data", &format_args!("<locked>")).finish(),
    }
}

guard!(mut [] MutexGuard<'_, U>, |this| *this.0);
guard!(mut [] OwnedMutexGuard<U>, |this| *this.0);

impl<'a, T: ?Sized> MutexGuard<'a, T> {
    /// Narrows the guard to a part of its value.
    pub fn map<U: ?Sized, F>(this: Self, part: F) -> MappedMutexGuard<'a, U>
    where
        F: FnOnce(&mut T) -> &mut U,
    {
        native::MutexGuard::map(this.0, part)
    }

    /// Like [`map`](Self::map), but gives the guard back if the part is missing.
    pub fn try_map<U: ?Sized, F>(this: Self, part: F) -> Result<MappedMutexGuard<'a, U>, Self>
    where
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        native::MutexGuard::try_map(this.0, part).map_err(Self)
    }

    /// The mutex that `this` has locked.
    pub fn mutex(this: &Self) -> &'a Mutex<T> {
        Mutex::from_ref(native::MutexGuard::mutex(&this.0))
    }
}

impl<T: ?Sized> OwnedMutexGuard<T> {
    /// Narrows the guard to a part of its value.
    pub fn map<U: ?Sized, F>(this: Self, part: F) -> OwnedMappedMutexGuard<T, U>
    where
        F: FnOnce(&mut T) -> &mut U,
    {
        native::OwnedMutexGuard::map(this.0, part)
    }

    /// Like [`map`](Self::map), but gives the guard back if the part is missing.
    pub fn try_map<U: ?Sized, F>(this: Self, part: F) -> Result<OwnedMappedMutexGuard<T, U>, Self>
    where
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        native::OwnedMutexGuard::try_map(this.0, part).map_err(Self)
    }

    /// The mutex that `this` has locked.
    pub fn mutex(this: &Self) -> &Arc<Mutex<T>> {
        Mutex::from_arc_ref(native::OwnedMutexGuard::mutex(&this.0))
    }
}
