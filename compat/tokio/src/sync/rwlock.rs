pub use super::cast::RwLock;

use super::cast::Wrapper;
use super::mutex::show_lock;
use super::wrap::wait;
use super::{
    OwnedRwLockReadGuard, OwnedRwLockWriteGuard, RwLockReadGuard, RwLockWriteGuard, TryLockError,
};
use std::fmt;
use std::sync::{Arc, OnceLock};
use unspool::sync::{self as native, OwnedPermit, Semaphore};

/// tokio's own limit, which a program cannot reach and which is therefore not counted.
const MAX_READERS: u32 = u32::MAX >> 3;

/// What is in unspool's lock, which has no limit on readers.
pub(super) struct Limited<T: ?Sized> {
    pub(super) limit: Limit,
    pub(super) value: T,
}

/// A reader takes the lock first, and then a permit. So it keeps its place ahead of later writers.
pub(super) struct Limit {
    max_readers: u32,
    /// Made on first use, since a `const fn` cannot allocate.
    permits: OnceLock<Arc<Semaphore>>,
}

impl Limit {
    #[inline]
    fn permits(&self) -> Option<Arc<Semaphore>> {
        let make = || Arc::new(Semaphore::new(self.max_readers as usize));
        (self.max_readers < MAX_READERS).then(|| self.permits.get_or_init(make).clone())
    }

    async fn acquire(permits: Option<Arc<Semaphore>>) -> Option<OwnedPermit> {
        // Boxed, so that the usual reader's future has no room for it.
        Some(Box::pin(permits?.acquire_owned()).await)
    }

    fn try_acquire(&self) -> Result<Option<OwnedPermit>, TryLockError> {
        self.permits().map(|it| it.try_acquire_owned().ok_or(TryLockError(()))).transpose()
    }

    /// For a writer that is about to become a reader. Every permit is free, but for those of
    /// readers that are unwinding out of a `map`. It need not wait for them, as they read no more.
    pub(super) fn acquire_first(&self) -> Option<OwnedPermit> {
        self.try_acquire().unwrap_or(None)
    }
}

impl<T> RwLock<T> {
    /// Makes a lock. A report of a deadlock names it by the place of this call.
    #[track_caller]
    pub fn new(value: T) -> Self {
        Self::const_new(value)
    }

    /// [`new`](Self::new), for a `static`.
    #[track_caller]
    pub const fn const_new(value: T) -> Self {
        Self::const_with_max_readers(value, MAX_READERS)
    }

    /// Makes a lock that admits so many readers at once.
    ///
    /// # Panics
    /// If that is zero, or more than `u32::MAX >> 3`.
    #[track_caller]
    pub fn with_max_readers(value: T, max_readers: u32) -> Self {
        Self::const_with_max_readers(value, max_readers)
    }

    /// [`with_max_readers`](Self::with_max_readers), for a `static`.
    #[track_caller]
    pub const fn const_with_max_readers(value: T, max_readers: u32) -> Self {
        assert!(max_readers > 0, "a RwLock may not be created with 0 readers");
        assert!(max_readers <= MAX_READERS, "a RwLock has at most `u32::MAX >> 3` readers");
        let limit = Limit { max_readers, permits: OnceLock::new() };
        Self(native::RwLock::new(Limited { limit, value }))
    }

    /// Takes the value out.
    pub fn into_inner(self) -> T {
        self.0.into_inner().value
    }
}

impl<T: ?Sized> RwLock<T> {
    /// Waits until no writer has the lock or is ahead in line.
    pub async fn read(&self) -> RwLockReadGuard<'_, T> {
        let guard = self.0.read().await;
        RwLockReadGuard::new(Limit::acquire(guard.limit.permits()).await, guard)
    }

    /// Like [`read`](Self::read), for a guard that borrows nothing.
    pub async fn read_owned(self: Arc<Self>) -> OwnedRwLockReadGuard<T> {
        let guard = self.into_inner_arc().read_owned().await;
        OwnedRwLockReadGuard::new(Limit::acquire(guard.limit.permits()).await, guard)
    }

    /// Like [`read`](Self::read), if that would not wait.
    pub fn try_read(&self) -> Result<RwLockReadGuard<'_, T>, TryLockError> {
        let guard = self.0.try_read().ok_or(TryLockError(()))?;
        Ok(RwLockReadGuard::new(guard.limit.try_acquire()?, guard))
    }

    /// Like [`read_owned`](Self::read_owned), if that would not wait.
    pub fn try_read_owned(self: Arc<Self>) -> Result<OwnedRwLockReadGuard<T>, TryLockError> {
        let guard = self.into_inner_arc().try_read_owned().ok_or(TryLockError(()))?;
        Ok(OwnedRwLockReadGuard::new(guard.limit.try_acquire()?, guard))
    }

    /// Like [`read`](Self::read), but blocks the OS thread. It panics in a task.
    #[track_caller]
    pub fn blocking_read(&self) -> RwLockReadGuard<'_, T> {
        let guard = self.0.blocking_read();
        RwLockReadGuard::new(guard.limit.permits().map(Semaphore::blocking_acquire_owned), guard)
    }

    /// Waits until nobody has the lock or is ahead in line.
    #[inline]
    pub fn write(&self) -> impl Future<Output = RwLockWriteGuard<'_, T>> {
        wait(self.0.write(), RwLockWriteGuard)
    }

    /// Like [`write`](Self::write), for a guard that borrows nothing.
    pub fn write_owned(self: Arc<Self>) -> impl Future<Output = OwnedRwLockWriteGuard<T>> {
        wait(self.into_inner_arc().write_owned(), OwnedRwLockWriteGuard)
    }

    /// Like [`write`](Self::write), if that would not wait.
    pub fn try_write(&self) -> Result<RwLockWriteGuard<'_, T>, TryLockError> {
        self.0.try_write().map(RwLockWriteGuard).ok_or(TryLockError(()))
    }

    /// Like [`write_owned`](Self::write_owned), if that would not wait.
    pub fn try_write_owned(self: Arc<Self>) -> Result<OwnedRwLockWriteGuard<T>, TryLockError> {
        self.into_inner_arc().try_write_owned().map(OwnedRwLockWriteGuard).ok_or(TryLockError(()))
    }

    /// Like [`write`](Self::write), but blocks the OS thread. It panics in a task.
    #[track_caller]
    pub fn blocking_write(&self) -> RwLockWriteGuard<'_, T> {
        RwLockWriteGuard(self.0.blocking_write())
    }

    /// The value, which needs no lock while this is borrowed uniquely.
    pub fn get_mut(&mut self) -> &mut T {
        &mut self.0.get_mut().value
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
        show_lock("RwLock", self.try_read(), f)
    }
}
