mod closable;
mod errors;
mod permit;

pub use closable::ClosableSemaphore;
pub use errors::{AcquireError, TryAcquireError};
pub use permit::{OwnedPermit, OwnedSemaphorePermit, Permit, SemaphorePermit};

use super::permits::{Acquisition, Lock, Permits};
use crate::machine::{assert_may_block, block_on};
use crate::primitives::const_fn;
use crate::trace::{Resource, ResourceKind};
use std::fmt;
use std::future::poll_fn;
use std::sync::Arc;

/// A number of permits, which threads take and give back.
///
/// Waiters are served in order, so one that wants many holds up later ones that want few.
/// Cancelling a wait takes no permit, and loses the place in line. For one whose waits can be
/// made to fail, see [`ClosableSemaphore`].
///
/// ```
/// use unspool::sync::Semaphore;
///
/// static DOWNLOADS: Semaphore = Semaphore::new(3);
///
/// unspool::run(async {
///     let two = DOWNLOADS.acquire_many(2).await;
///     assert_eq!(DOWNLOADS.available_permits(), 1);
///     drop(two);
///     assert_eq!(DOWNLOADS.available_permits(), 3);
/// });
/// ```
pub struct Semaphore(Permits);

#[track_caller]
const fn checked(count: usize) -> usize {
    assert!(count <= Semaphore::MAX_PERMITS, "more permits than `Semaphore::MAX_PERMITS`");
    count
}

impl Semaphore {
    /// The most permits that a semaphore can have.
    pub const MAX_PERMITS: usize = Permits::MAX;

    const_fn! {
        /// Makes a semaphore with this many permits.
        ///
        /// # Panics
        /// Past [`MAX_PERMITS`](Self::MAX_PERMITS).
        #[track_caller]
        pub fn new(permits: usize) -> Self {
            Self(Permits::new(checked(permits)))
        }
    }

    const_fn! {
        /// tokio's name for [`new`](Self::new).
        #[track_caller]
        pub fn const_new(permits: usize) -> Self {
            Self::new(permits)
        }
    }

    /// Waits for one permit.
    #[inline]
    pub fn acquire(&self) -> impl Future<Output = Permit<'_>> {
        let mut acquisition = Acquisition::new(self);
        poll_fn(move |cx| acquisition.poll(1, cx).map(|semaphore| Permit { semaphore, count: 1 }))
    }

    /// Waits for `count` permits, and takes them all at once. If the semaphore has fewer in all,
    /// the wait lasts until more are [added](Self::add_permits).
    ///
    /// # Panics
    /// Past [`MAX_PERMITS`](Self::MAX_PERMITS).
    #[inline]
    #[track_caller]
    pub fn acquire_many(&self, count: usize) -> impl Future<Output = Permit<'_>> {
        let (mut acquisition, count) = (Acquisition::new(self), checked(count));
        poll_fn(move |cx| acquisition.poll(count, cx).map(|semaphore| Permit { semaphore, count }))
    }

    /// Like [`acquire`](Self::acquire), for a permit that borrows nothing.
    pub fn acquire_owned(self: Arc<Self>) -> impl Future<Output = OwnedPermit> {
        self.acquire_many_owned(1)
    }

    /// Like [`acquire_many`](Self::acquire_many), for permits that borrow nothing.
    ///
    /// # Panics
    /// Past [`MAX_PERMITS`](Self::MAX_PERMITS).
    pub async fn acquire_many_owned(self: Arc<Self>, count: usize) -> OwnedPermit {
        std::mem::forget(self.acquire_many(count).await);
        OwnedPermit { semaphore: self, count }
    }

    /// Takes a permit, if one is free and nobody waits.
    pub fn try_acquire(&self) -> Option<Permit<'_>> {
        self.try_acquire_many(1)
    }

    /// Takes `count` permits, if they are free and nobody waits.
    ///
    /// # Panics
    /// Past [`MAX_PERMITS`](Self::MAX_PERMITS).
    #[track_caller]
    pub fn try_acquire_many(&self, count: usize) -> Option<Permit<'_>> {
        self.try_take(checked(count)).then(|| Permit { semaphore: self, count })
    }

    /// Like [`try_acquire`](Self::try_acquire), for a permit that borrows nothing.
    pub fn try_acquire_owned(self: Arc<Self>) -> Option<OwnedPermit> {
        self.try_acquire_many_owned(1)
    }

    /// Like [`try_acquire_many`](Self::try_acquire_many), for permits that borrow nothing.
    ///
    /// # Panics
    /// Past [`MAX_PERMITS`](Self::MAX_PERMITS).
    #[track_caller]
    pub fn try_acquire_many_owned(self: Arc<Self>, count: usize) -> Option<OwnedPermit> {
        std::mem::forget(self.try_acquire_many(count)?);
        Some(OwnedPermit { semaphore: self, count })
    }

    /// Like [`acquire`](Self::acquire), for a plain OS thread, which it blocks.
    ///
    /// # Panics
    /// In a thread that is on a worker.
    #[track_caller]
    pub fn blocking_acquire(&self) -> Permit<'_> {
        assert_may_block();
        block_on(self.acquire())
    }

    /// Like [`acquire_many`](Self::acquire_many), for a plain OS thread, which it blocks.
    ///
    /// # Panics
    /// In a thread that is on a worker.
    #[track_caller]
    pub fn blocking_acquire_many(&self, count: usize) -> Permit<'_> {
        assert_may_block();
        block_on(self.acquire_many(count))
    }

    /// Like [`acquire_owned`](Self::acquire_owned), for a plain OS thread, which it blocks.
    ///
    /// # Panics
    /// In a thread that is on a worker.
    #[track_caller]
    pub fn blocking_acquire_owned(self: Arc<Self>) -> OwnedPermit {
        assert_may_block();
        block_on(self.acquire_owned())
    }

    /// Like [`acquire_many_owned`](Self::acquire_many_owned), for a plain OS thread, which it
    /// blocks.
    ///
    /// # Panics
    /// In a thread that is on a worker.
    #[track_caller]
    pub fn blocking_acquire_many_owned(self: Arc<Self>, count: usize) -> OwnedPermit {
        assert_may_block();
        block_on(self.acquire_many_owned(count))
    }

    /// Makes `count` new permits.
    ///
    /// # Panics
    /// Past [`MAX_PERMITS`](Self::MAX_PERMITS).
    #[track_caller]
    pub fn add_permits(&self, count: usize) {
        checked(count.saturating_add(self.available_permits()));
        self.0.release(count);
    }

    /// Removes up to `count` of the free permits, and returns how many it has removed.
    pub fn forget_permits(&self, count: usize) -> usize {
        self.0.forget(count)
    }

    /// How many permits are free at this moment.
    pub fn available_permits(&self) -> usize {
        self.0.available()
    }
}

impl Lock for Semaphore {
    #[inline]
    fn permits(&self) -> &Permits {
        &self.0
    }

    #[inline]
    fn resource(&self, _: usize) -> Resource {
        Resource::new(ResourceKind::Semaphore, self)
    }
}

impl fmt::Debug for Semaphore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Semaphore").field("available_permits", &self.available_permits()).finish()
    }
}
