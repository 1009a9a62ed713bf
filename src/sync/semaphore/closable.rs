use super::super::permits::{Acquisition, Lock, Permits};
use super::{
    AcquireError, OwnedSemaphorePermit, Semaphore, SemaphorePermit, TryAcquireError, checked,
};
use crate::machine::{assert_may_block, block_on};
use crate::primitives::{AtomicBool, const_fn};
use crate::trace::Resource;
use std::fmt;
use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};

/// A [`Semaphore`] that can be closed, which fails every wait. It has the signatures of tokio's.
///
/// Cancelling a wait takes no permit, and loses the place in line.
///
/// ```
/// use unspool::sync::ClosableSemaphore;
///
/// unspool::run(async {
///     let connections = ClosableSemaphore::new(1);
///     let _only = connections.acquire().await.unwrap();
///     let (second, ()) = unspool::join!(connections.acquire(), async { connections.close() });
///     assert!(second.is_err());
/// });
/// ```
pub struct ClosableSemaphore {
    inner: Semaphore,
    is_closed: AtomicBool,
}

impl ClosableSemaphore {
    /// The most permits that a semaphore can have.
    pub const MAX_PERMITS: usize = Semaphore::MAX_PERMITS;

    const_fn! {
        /// Makes an open semaphore with this many permits.
        ///
        /// # Panics
        /// Past [`MAX_PERMITS`](Self::MAX_PERMITS).
        #[track_caller]
        pub fn new(permits: usize) -> Self {
            Self { inner: Semaphore::new(permits), is_closed: AtomicBool::new(false) }
        }
    }

    const_fn! {
        /// tokio's name for [`new`](Self::new).
        #[track_caller]
        pub fn const_new(permits: usize) -> Self {
            Self::new(permits)
        }
    }

    /// Fails every wait, now and from now on. Permits that are out stay valid.
    pub fn close(&self) {
        self.is_closed.store(true, Release);
        self.permits().wake_all();
    }

    /// Whether it has been closed.
    #[inline]
    pub fn is_closed(&self) -> bool {
        self.is_closed.load(Acquire)
    }

    /// Waits for one permit.
    ///
    /// # Errors
    /// If the semaphore is closed first.
    #[inline]
    pub fn acquire(&self) -> impl Future<Output = Result<SemaphorePermit<'_>, AcquireError>> {
        self.acquire_many(1)
    }

    /// Waits for `count` permits, and takes them all at once.
    ///
    /// # Errors
    /// If the semaphore is closed first.
    #[inline]
    #[track_caller]
    pub fn acquire_many(
        &self,
        count: u32,
    ) -> impl Future<Output = Result<SemaphorePermit<'_>, AcquireError>> {
        let (mut acquisition, count) = (Acquisition::new(self), checked(count as usize));
        poll_fn(move |cx| {
            acquisition.poll_unless(count, cx, || self.is_closed()).map(|open| {
                open.map(|semaphore| SemaphorePermit { semaphore, count }).ok_or(AcquireError)
            })
        })
    }

    /// Like [`acquire`](Self::acquire), for a permit that borrows nothing.
    pub fn acquire_owned(
        self: Arc<Self>,
    ) -> impl Future<Output = Result<OwnedSemaphorePermit, AcquireError>> {
        self.acquire_many_owned(1)
    }

    /// Like [`acquire_many`](Self::acquire_many), for permits that borrow nothing.
    pub async fn acquire_many_owned(
        self: Arc<Self>,
        count: u32,
    ) -> Result<OwnedSemaphorePermit, AcquireError> {
        std::mem::forget(self.acquire_many(count).await?);
        Ok(OwnedSemaphorePermit { semaphore: self, count: count as usize })
    }

    /// Takes a permit, if one is free and nobody waits.
    ///
    /// # Errors
    /// If not, or if the semaphore is closed.
    pub fn try_acquire(&self) -> Result<SemaphorePermit<'_>, TryAcquireError> {
        self.try_acquire_many(1)
    }

    /// Like [`try_acquire`](Self::try_acquire), for `count` permits.
    #[track_caller]
    pub fn try_acquire_many(&self, count: u32) -> Result<SemaphorePermit<'_>, TryAcquireError> {
        if self.is_closed() {
            return Err(TryAcquireError::Closed);
        }
        let count = checked(count as usize);
        let permit = self.try_take(count).then(|| SemaphorePermit { semaphore: self, count });
        permit.ok_or(TryAcquireError::NoPermits)
    }

    /// Like [`try_acquire`](Self::try_acquire), for a permit that borrows nothing.
    pub fn try_acquire_owned(self: Arc<Self>) -> Result<OwnedSemaphorePermit, TryAcquireError> {
        self.try_acquire_many_owned(1)
    }

    /// Like [`try_acquire_many`](Self::try_acquire_many), for permits that borrow nothing.
    #[track_caller]
    pub fn try_acquire_many_owned(
        self: Arc<Self>,
        count: u32,
    ) -> Result<OwnedSemaphorePermit, TryAcquireError> {
        std::mem::forget(self.try_acquire_many(count)?);
        Ok(OwnedSemaphorePermit { semaphore: self, count: count as usize })
    }

    /// Like [`acquire`](Self::acquire), for a plain OS thread, which it blocks.
    ///
    /// # Panics
    /// In a thread that is on a worker.
    #[track_caller]
    pub fn blocking_acquire(&self) -> Result<SemaphorePermit<'_>, AcquireError> {
        assert_may_block();
        block_on(self.acquire())
    }

    /// Like [`acquire_many`](Self::acquire_many), for a plain OS thread, which it blocks.
    ///
    /// # Panics
    /// In a thread that is on a worker.
    #[track_caller]
    pub fn blocking_acquire_many(&self, count: u32) -> Result<SemaphorePermit<'_>, AcquireError> {
        assert_may_block();
        block_on(self.acquire_many(count))
    }

    /// Like [`acquire_owned`](Self::acquire_owned), for a plain OS thread, which it blocks.
    ///
    /// # Panics
    /// In a thread that is on a worker.
    #[track_caller]
    pub fn blocking_acquire_owned(self: Arc<Self>) -> Result<OwnedSemaphorePermit, AcquireError> {
        assert_may_block();
        block_on(self.acquire_owned())
    }

    /// Like [`acquire_many_owned`](Self::acquire_many_owned), for a plain OS thread, which it
    /// blocks.
    ///
    /// # Panics
    /// In a thread that is on a worker.
    #[track_caller]
    pub fn blocking_acquire_many_owned(
        self: Arc<Self>,
        count: u32,
    ) -> Result<OwnedSemaphorePermit, AcquireError> {
        assert_may_block();
        block_on(self.acquire_many_owned(count))
    }

    /// As [`Semaphore::add_permits`].
    #[track_caller]
    pub fn add_permits(&self, count: usize) {
        self.inner.add_permits(count);
    }

    /// As [`Semaphore::forget_permits`].
    pub fn forget_permits(&self, count: usize) -> usize {
        self.inner.forget_permits(count)
    }

    /// How many permits are free at this moment.
    pub fn available_permits(&self) -> usize {
        self.inner.available_permits()
    }
}

impl Lock for ClosableSemaphore {
    #[inline]
    fn permits(&self) -> &Permits {
        self.inner.permits()
    }

    #[inline]
    fn resource(&self, count: usize) -> Resource {
        self.inner.resource(count)
    }
}

impl fmt::Debug for ClosableSemaphore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ClosableSemaphore")
            .field("available_permits", &self.available_permits())
            .field("is_closed", &self.is_closed())
            .finish()
    }
}
