pub use super::cast::Semaphore;

use super::cast::Wrapper;
use super::wrap::{error, forward, wait};
use std::sync::Arc;
use unspool::sync::{self as native, ClosableSemaphore};

/// The semaphore is closed.
#[derive(Debug)]
pub struct AcquireError(());

/// Why no permit was taken at once.
#[derive(Debug, PartialEq, Eq)]
pub enum TryAcquireError {
    /// The semaphore is closed.
    Closed,
    /// Too few are free, or others wait for them.
    NoPermits,
}

error!(AcquireError { _ => "semaphore closed" });
error!(TryAcquireError {
    Self::Closed => AcquireError(()),
    Self::NoPermits => "no permits available",
});

fn closed(_: native::AcquireError) -> AcquireError {
    AcquireError(())
}

fn refused(error: native::TryAcquireError) -> TryAcquireError {
    match error {
        native::TryAcquireError::Closed => TryAcquireError::Closed,
        native::TryAcquireError::NoPermits => TryAcquireError::NoPermits,
    }
}

/// Its message begins with tokio's words, which tests expect.
#[track_caller]
const fn checked(permits: usize) -> usize {
    assert!(
        permits <= Semaphore::MAX_PERMITS,
        "a semaphore may not have more than MAX_PERMITS permits"
    );
    permits
}

impl Semaphore {
    /// The most permits that a semaphore can have.
    pub const MAX_PERMITS: usize = ClosableSemaphore::MAX_PERMITS;

    /// Makes a semaphore. It panics past [`MAX_PERMITS`](Self::MAX_PERMITS).
    #[track_caller]
    pub fn new(permits: usize) -> Self {
        Self::const_new(permits)
    }

    /// [`new`](Self::new), for a `static`.
    #[track_caller]
    pub const fn const_new(permits: usize) -> Self {
        Self(ClosableSemaphore::new(checked(permits)))
    }

    /// Waits for one permit.
    #[inline]
    pub fn acquire(&self) -> impl Future<Output = Result<SemaphorePermit<'_>, AcquireError>> {
        self.acquire_many(1)
    }

    /// Waits for `count` permits, and takes them all at once. tokio takes them as they come free.
    #[inline]
    pub fn acquire_many(
        &self,
        count: u32,
    ) -> impl Future<Output = Result<SemaphorePermit<'_>, AcquireError>> {
        wait(self.0.acquire_many(count), |permit| permit.map(SemaphorePermit).map_err(closed))
    }

    /// Like [`acquire`](Self::acquire), for a permit that borrows nothing.
    pub fn acquire_owned(
        self: Arc<Self>,
    ) -> impl Future<Output = Result<OwnedSemaphorePermit, AcquireError>> {
        self.acquire_many_owned(1)
    }

    /// Like [`acquire_many`](Self::acquire_many), for permits that borrow nothing.
    pub fn acquire_many_owned(
        self: Arc<Self>,
        count: u32,
    ) -> impl Future<Output = Result<OwnedSemaphorePermit, AcquireError>> {
        let permit = self.into_inner_arc().acquire_many_owned(count);
        wait(permit, |permit| permit.map(OwnedSemaphorePermit).map_err(closed))
    }

    /// Takes a permit, if one is free and nobody waits.
    pub fn try_acquire(&self) -> Result<SemaphorePermit<'_>, TryAcquireError> {
        self.try_acquire_many(1)
    }

    /// Like [`try_acquire`](Self::try_acquire), for `count` permits.
    pub fn try_acquire_many(&self, count: u32) -> Result<SemaphorePermit<'_>, TryAcquireError> {
        self.0.try_acquire_many(count).map(SemaphorePermit).map_err(refused)
    }

    /// Like [`try_acquire`](Self::try_acquire), for a permit that borrows nothing.
    pub fn try_acquire_owned(self: Arc<Self>) -> Result<OwnedSemaphorePermit, TryAcquireError> {
        self.try_acquire_many_owned(1)
    }

    /// Like [`try_acquire_many`](Self::try_acquire_many), for permits that borrow nothing.
    pub fn try_acquire_many_owned(
        self: Arc<Self>,
        count: u32,
    ) -> Result<OwnedSemaphorePermit, TryAcquireError> {
        let permit = self.into_inner_arc().try_acquire_many_owned(count);
        permit.map(OwnedSemaphorePermit).map_err(refused)
    }

    /// Like [`acquire`](Self::acquire), but blocks the OS thread. It panics in a task.
    #[track_caller]
    pub fn blocking_acquire(&self) -> Result<SemaphorePermit<'_>, AcquireError> {
        self.blocking_acquire_many(1)
    }

    /// Like [`blocking_acquire`](Self::blocking_acquire), for `count` permits.
    #[track_caller]
    pub fn blocking_acquire_many(&self, count: u32) -> Result<SemaphorePermit<'_>, AcquireError> {
        self.0.blocking_acquire_many(count).map(SemaphorePermit).map_err(closed)
    }

    /// Like [`blocking_acquire`](Self::blocking_acquire), for a permit that borrows nothing.
    #[track_caller]
    pub fn blocking_acquire_owned(self: Arc<Self>) -> Result<OwnedSemaphorePermit, AcquireError> {
        self.blocking_acquire_many_owned(1)
    }

    /// Like [`blocking_acquire_owned`](Self::blocking_acquire_owned), for `count` permits.
    #[track_caller]
    pub fn blocking_acquire_many_owned(
        self: Arc<Self>,
        count: u32,
    ) -> Result<OwnedSemaphorePermit, AcquireError> {
        let permit = self.into_inner_arc().blocking_acquire_many_owned(count);
        permit.map(OwnedSemaphorePermit).map_err(closed)
    }

    forward! {
        fn available_permits(&self) -> usize;
        #[track_caller]
        fn add_permits(&self, count: usize);
        fn forget_permits(&self, count: usize) -> usize;
        fn close(&self);
        fn is_closed(&self) -> bool;
    }
}

/// Permits of a [`Semaphore`]. Dropping it gives them back.
#[clippy::has_significant_drop]
#[derive(Debug)]
#[must_use = "dropping a permit gives it back"]
pub struct SemaphorePermit<'a>(native::SemaphorePermit<'a>);

/// A [`SemaphorePermit`] that borrows nothing.
#[clippy::has_significant_drop]
#[derive(Debug)]
#[must_use = "dropping a permit gives it back"]
pub struct OwnedSemaphorePermit(native::OwnedSemaphorePermit);

macro_rules! permit {
    ($permit:ty, $borrowed:ty, $cast:ident) => {
        impl $permit {
            /// Keeps the permits from going back.
            pub fn forget(self) {
                self.0.forget();
            }

            /// Takes over the permits of `other`. It panics if they are another semaphore's.
            #[track_caller]
            pub fn merge(&mut self, other: Self) {
                self.0.merge(other.0);
            }

            /// Splits off `count` permits, if it has so many.
            pub fn split(&mut self, count: usize) -> Option<Self> {
                self.0.split(count).map(Self)
            }

            /// The semaphore that they are from.
            pub fn semaphore(&self) -> &$borrowed {
                Semaphore::$cast(self.0.semaphore())
            }

            forward! {
                fn num_permits(&self) -> usize;
            }
        }
    };
}
permit!(SemaphorePermit<'_>, Semaphore, from_ref);
permit!(OwnedSemaphorePermit, Arc<Semaphore>, from_arc_ref);
