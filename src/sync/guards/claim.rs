use super::super::RwLock;
use super::super::permits::{Lock, Permits};
use super::super::rwlock::ALL;
use crate::trace::{Event, Resource};
use std::sync::Arc;

/// Permits of a lock whose type has been forgotten.
pub(super) struct Claim<'a> {
    permits: &'a Permits,
    count: usize,
    resource: Resource,
}

/// Permits of a lock that this keeps alive. It may go to any thread, so none counts as its holder.
pub(super) struct OwnedClaim<T: ?Sized> {
    pub(super) lock: Arc<RwLock<T>>,
    count: usize,
}

impl<'a> Claim<'a> {
    /// Takes over from `guard`, which has `count` permits of `lock`.
    pub(super) fn new<L: Lock + ?Sized>(lock: &'a L, count: usize, guard: impl Sized) -> Self {
        std::mem::forget(guard);
        Self { permits: lock.permits(), count, resource: lock.resource(count) }
    }
}

impl<T: ?Sized> OwnedClaim<T> {
    /// For a caller that has `count` permits of `lock`, and no guard for them.
    pub(super) fn new(lock: Arc<RwLock<T>>, count: usize) -> Self {
        let claim = Self { lock, count };
        Event::report(|| Event::Releases(claim.lock.resource(count)));
        claim
    }

    /// Turns a writer's claim into a reader's.
    pub(super) fn downgrade(mut self) -> Self {
        debug_assert_eq!(self.count, ALL);
        self.count = 1;
        self.lock.permits().release(ALL - 1);
        self
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        Event::report(|| Event::Releases(self.resource));
        self.permits.release(self.count);
    }
}

impl<T: ?Sized> Drop for OwnedClaim<T> {
    fn drop(&mut self) {
        self.lock.permits().release(self.count);
    }
}
