use super::super::rwlock::ALL;
use super::super::{RwLock, RwLockReadGuard, RwLockWriteGuard};
use super::claim::{Claim, OwnedClaim};
use super::{Shared, Unique, lend, maps};
use std::mem::ManuallyDrop;
use std::sync::Arc;

/// Shared access to a part of a lock's value, from [`RwLockReadGuard::map`]. Dropping it unlocks.
#[must_use = "dropping the guard unlocks"]
pub struct RwLockMappedReadGuard<'a, U: ?Sized> {
    value: Shared<U>,
    claim: Claim<'a>,
}

/// Sole access to a part of a lock's value, from [`RwLockWriteGuard::map`]. Dropping it unlocks.
///
/// It cannot be downgraded: the part was found with sole access, which readers would not respect.
#[must_use = "dropping the guard unlocks"]
pub struct RwLockMappedWriteGuard<'a, U: ?Sized> {
    value: Unique<U>,
    claim: Claim<'a>,
}

/// Shared access to a lock's value, or to a part `U` of it, that can be given to another thread.
#[must_use = "dropping the guard unlocks"]
pub struct OwnedRwLockReadGuard<T: ?Sized, U: ?Sized = T> {
    value: Shared<U>,
    claim: OwnedClaim<T>,
}

/// An [`RwLockWriteGuard`] that can be given to another thread.
#[must_use = "dropping the guard unlocks"]
pub struct OwnedRwLockWriteGuard<T: ?Sized> {
    value: Unique<T>,
    claim: OwnedClaim<T>,
}

/// An [`RwLockMappedWriteGuard`] that can be given to another thread.
#[must_use = "dropping the guard unlocks"]
pub struct OwnedRwLockMappedWriteGuard<T: ?Sized, U: ?Sized = T> {
    value: Unique<U>,
    claim: OwnedClaim<T>,
}

lend!([] RwLockMappedReadGuard<'_, U>);
lend!(mut [] RwLockMappedWriteGuard<'_, U>);
lend!([T: ?Sized,] OwnedRwLockReadGuard<T, U>);
lend!(mut [] OwnedRwLockWriteGuard<U>);
lend!(mut [T: ?Sized,] OwnedRwLockMappedWriteGuard<T, U>);

impl<T: ?Sized> RwLock<T> {
    /// Like [`read`](Self::read), for a guard that borrows nothing.
    pub async fn read_owned(self: Arc<Self>) -> OwnedRwLockReadGuard<T> {
        let value = Shared::from(&**ManuallyDrop::new(self.read().await));
        OwnedRwLockReadGuard { value, claim: OwnedClaim::new(self, 1) }
    }

    /// Like [`write`](Self::write), for a guard that borrows nothing.
    pub async fn write_owned(self: Arc<Self>) -> OwnedRwLockWriteGuard<T> {
        let value = Unique::from(&mut **ManuallyDrop::new(self.write().await));
        OwnedRwLockWriteGuard { value, claim: OwnedClaim::new(self, ALL) }
    }

    /// Like [`read_owned`](Self::read_owned), if that would not wait.
    pub fn try_read_owned(self: Arc<Self>) -> Option<OwnedRwLockReadGuard<T>> {
        let value = Shared::from(&**ManuallyDrop::new(self.try_read()?));
        Some(OwnedRwLockReadGuard { value, claim: OwnedClaim::new(self, 1) })
    }

    /// Like [`write_owned`](Self::write_owned), if that would not wait.
    pub fn try_write_owned(self: Arc<Self>) -> Option<OwnedRwLockWriteGuard<T>> {
        let value = Unique::from(&mut **ManuallyDrop::new(self.try_write()?));
        Some(OwnedRwLockWriteGuard { value, claim: OwnedClaim::new(self, ALL) })
    }
}

/// The calls that turn a guard of a whole `T` for writing into a `$reader` of a part.
macro_rules! downgrade_maps {
    ($reader:ident<$first:tt>, $claim:expr) => {
        /// Becomes a reader of a part of the value, with no writer in between.
        pub fn downgrade_map<V: ?Sized, F>(this: Self, part: F) -> $reader<$first, V>
        where
            F: FnOnce(&T) -> &V,
        {
            let value = part(&this).into();
            $reader { value, claim: $claim(Self::downgrade(this)) }
        }

        /// Like [`downgrade_map`](Self::downgrade_map), for a part that may be missing.
        ///
        /// # Errors
        /// If it is. The error is the guard, which is still a writer's.
        pub fn try_downgrade_map<V: ?Sized, F>(
            this: Self,
            part: F,
        ) -> Result<$reader<$first, V>, Self>
        where
            F: FnOnce(&T) -> Option<&V>,
        {
            let Some(value) = part(&this).map(Into::into) else { return Err(this) };
            Ok($reader { value, claim: $claim(Self::downgrade(this)) })
        }
    };
}

fn claim_of_reader<T: ?Sized>(guard: RwLockReadGuard<'_, T>) -> Claim<'_> {
    Claim::new(guard.0, 1, guard)
}

impl<'a, T: ?Sized> RwLockReadGuard<'a, T> {
    maps!(&(T) => RwLockMappedReadGuard<'a>, claim_of_reader);
}

impl<'a, U: ?Sized> RwLockMappedReadGuard<'a, U> {
    maps!(&(U) => RwLockMappedReadGuard<'a>, |this: Self| this.claim);
}

impl<'a, T: ?Sized> RwLockWriteGuard<'a, T> {
    maps!(&mut (T) => RwLockMappedWriteGuard<'a>, |this: Self| Claim::new(this.0, ALL, this));
    downgrade_maps!(RwLockMappedReadGuard<'a>, claim_of_reader);

    /// The same access, as the type that [`map`](Self::map) gives.
    pub fn into_mapped(this: Self) -> RwLockMappedWriteGuard<'a, T> {
        Self::map(this, |whole| whole)
    }
}

impl<'a, U: ?Sized> RwLockMappedWriteGuard<'a, U> {
    maps!(&mut (U) => RwLockMappedWriteGuard<'a>, |this: Self| this.claim);
}

impl<T: ?Sized, U: ?Sized> OwnedRwLockReadGuard<T, U> {
    maps!(&(U) => OwnedRwLockReadGuard<T>, |this: Self| this.claim);

    /// The lock that `this` holds.
    pub fn rwlock(this: &Self) -> &Arc<RwLock<T>> {
        &this.claim.lock
    }
}

impl<T: ?Sized> OwnedRwLockWriteGuard<T> {
    maps!(&mut (T) => OwnedRwLockMappedWriteGuard<T>, |this: Self| this.claim);
    downgrade_maps!(OwnedRwLockReadGuard<T>, |reader: OwnedRwLockReadGuard<T>| reader.claim);

    /// Becomes a reader, with no writer in between.
    pub fn downgrade(self) -> OwnedRwLockReadGuard<T> {
        OwnedRwLockReadGuard { value: Shared(self.value.0), claim: self.claim.downgrade() }
    }

    /// The same access, as the type that [`map`](Self::map) gives.
    pub fn into_mapped(this: Self) -> OwnedRwLockMappedWriteGuard<T> {
        Self::map(this, |whole| whole)
    }

    /// The lock that `this` holds.
    pub fn rwlock(this: &Self) -> &Arc<RwLock<T>> {
        &this.claim.lock
    }
}

impl<T: ?Sized, U: ?Sized> OwnedRwLockMappedWriteGuard<T, U> {
    maps!(&mut (U) => OwnedRwLockMappedWriteGuard<T>, |this: Self| this.claim);

    /// The lock that `this` holds.
    pub fn rwlock(this: &Self) -> &Arc<RwLock<T>> {
        &this.claim.lock
    }
}
