use super::cast::{RwLock, Wrapper};
use super::rwlock::Limited;
use super::wrap::guard;
use std::marker::PhantomData;
use std::sync::Arc;
use unspool::sync::{self as native, OwnedPermit};

/// Shared access to an [`RwLock`]'s value, or to a part of it. Dropping it unlocks.
#[clippy::has_significant_drop]
#[must_use = "dropping the guard unlocks"]
pub struct RwLockReadGuard<'a, T: ?Sized> {
    /// If readers are limited. It comes first, so that it is given back before the lock.
    permit: Option<OwnedPermit>,
    guard: native::RwLockMappedReadGuard<'a, T>,
}

/// An [`RwLockReadGuard`] that borrows nothing.
#[clippy::has_significant_drop]
pub struct OwnedRwLockReadGuard<T: ?Sized, U: ?Sized = T> {
    permit: Option<OwnedPermit>,
    guard: native::OwnedRwLockReadGuard<Limited<T>, U>,
}

/// Sole access to an [`RwLock`]'s value. Dropping it unlocks.
#[clippy::has_significant_drop]
#[must_use = "dropping the guard unlocks"]
pub struct RwLockWriteGuard<'a, T: ?Sized>(pub(super) native::RwLockWriteGuard<'a, Limited<T>>);

/// An [`RwLockWriteGuard`] that borrows nothing.
#[clippy::has_significant_drop]
pub struct OwnedRwLockWriteGuard<T: ?Sized>(pub(super) native::OwnedRwLockWriteGuard<Limited<T>>);

/// Sole access to a part of an [`RwLock`]'s value.
#[clippy::has_significant_drop]
#[must_use = "dropping the guard unlocks"]
pub struct RwLockMappedWriteGuard<'a, T: ?Sized>(
    native::RwLockMappedWriteGuard<'a, T>,
    /// As in tokio, it is `Send` only if the part is also `Sync`.
    PhantomData<&'a Arc<T>>,
);

/// An [`RwLockMappedWriteGuard`] that borrows nothing.
#[clippy::has_significant_drop]
pub struct OwnedRwLockMappedWriteGuard<T: ?Sized, U: ?Sized = T>(
    native::OwnedRwLockMappedWriteGuard<Limited<T>, U>,
);

guard!([] RwLockReadGuard<'_, U>, |this| *this.guard);
guard!([T: ?Sized,] OwnedRwLockReadGuard<T, U>, |this| *this.guard);
guard!(mut [] RwLockWriteGuard<'_, U>, |this| this.0.value);
guard!(mut [] OwnedRwLockWriteGuard<U>, |this| this.0.value);
guard!(mut [] RwLockMappedWriteGuard<'_, U>, |this| *this.0);
guard!(mut [T: ?Sized,] OwnedRwLockMappedWriteGuard<T, U>, |this| *this.0);

impl<'a, T: ?Sized> RwLockReadGuard<'a, T> {
    #[inline]
    pub(super) fn new(
        permit: Option<OwnedPermit>,
        guard: native::RwLockReadGuard<'a, Limited<T>>,
    ) -> Self {
        Self { permit, guard: native::RwLockReadGuard::map(guard, |it| &it.value) }
    }

    /// Narrows the guard to a part of its value.
    pub fn map<F, U: ?Sized>(this: Self, part: F) -> RwLockReadGuard<'a, U>
    where
        F: FnOnce(&T) -> &U,
    {
        RwLockReadGuard {
            guard: native::RwLockMappedReadGuard::map(this.guard, part),
            permit: this.permit,
        }
    }

    /// Like [`map`](Self::map), but gives the guard back if the part is missing.
    pub fn try_map<F, U: ?Sized>(this: Self, part: F) -> Result<RwLockReadGuard<'a, U>, Self>
    where
        F: FnOnce(&T) -> Option<&U>,
    {
        match native::RwLockMappedReadGuard::try_map(this.guard, part) {
            Ok(guard) => Ok(RwLockReadGuard { permit: this.permit, guard }),
            Err(guard) => Err(Self { permit: this.permit, guard }),
        }
    }
}

impl<T: ?Sized> OwnedRwLockReadGuard<T> {
    pub(super) fn new(
        permit: Option<OwnedPermit>,
        guard: native::OwnedRwLockReadGuard<Limited<T>>,
    ) -> Self {
        Self { permit, guard: native::OwnedRwLockReadGuard::map(guard, |it| &it.value) }
    }
}

impl<T: ?Sized, U: ?Sized> OwnedRwLockReadGuard<T, U> {
    /// Narrows the guard to a part of its value.
    pub fn map<F, V: ?Sized>(this: Self, part: F) -> OwnedRwLockReadGuard<T, V>
    where
        F: FnOnce(&U) -> &V,
    {
        OwnedRwLockReadGuard {
            guard: native::OwnedRwLockReadGuard::map(this.guard, part),
            permit: this.permit,
        }
    }

    /// Like [`map`](Self::map), but gives the guard back if the part is missing.
    pub fn try_map<F, V: ?Sized>(this: Self, part: F) -> Result<OwnedRwLockReadGuard<T, V>, Self>
    where
        F: FnOnce(&U) -> Option<&V>,
    {
        match native::OwnedRwLockReadGuard::try_map(this.guard, part) {
            Ok(guard) => Ok(OwnedRwLockReadGuard { permit: this.permit, guard }),
            Err(guard) => Err(Self { permit: this.permit, guard }),
        }
    }

    /// The lock that `this` holds.
    pub fn rwlock(this: &Self) -> &Arc<RwLock<T>> {
        RwLock::from_arc_ref(native::OwnedRwLockReadGuard::rwlock(&this.guard))
    }
}

impl<'a, T: ?Sized> RwLockWriteGuard<'a, T> {
    /// Narrows the guard to a part of its value.
    pub fn map<F, U: ?Sized>(this: Self, part: F) -> RwLockMappedWriteGuard<'a, U>
    where
        F: FnOnce(&mut T) -> &mut U,
    {
        RwLockMappedWriteGuard::new(native::RwLockWriteGuard::map(this.0, |it| part(&mut it.value)))
    }

    /// Like [`map`](Self::map), but gives the guard back if the part is missing.
    pub fn try_map<F, U: ?Sized>(this: Self, part: F) -> Result<RwLockMappedWriteGuard<'a, U>, Self>
    where
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        let guard = native::RwLockWriteGuard::try_map(this.0, |it| part(&mut it.value));
        guard.map(RwLockMappedWriteGuard::new).map_err(Self)
    }

    /// Becomes a reader of a part of the value, with no writer in between.
    pub fn downgrade_map<F, U: ?Sized>(this: Self, part: F) -> RwLockReadGuard<'a, U>
    where
        F: FnOnce(&T) -> &U,
    {
        let permit = this.0.limit.acquire_first();
        let guard = native::RwLockWriteGuard::downgrade_map(this.0, |it| part(&it.value));
        RwLockReadGuard { permit, guard }
    }

    /// Like [`downgrade_map`](Self::downgrade_map), but gives the guard back if the part is
    /// missing.
    pub fn try_downgrade_map<F, U: ?Sized>(
        this: Self,
        part: F,
    ) -> Result<RwLockReadGuard<'a, U>, Self>
    where
        F: FnOnce(&T) -> Option<&U>,
    {
        let permit = this.0.limit.acquire_first();
        match native::RwLockWriteGuard::try_downgrade_map(this.0, |it| part(&it.value)) {
            Ok(guard) => Ok(RwLockReadGuard { permit, guard }),
            Err(guard) => Err(Self(guard)),
        }
    }

    /// Becomes a reader, with no writer in between.
    pub fn downgrade(self) -> RwLockReadGuard<'a, T> {
        Self::downgrade_map(self, |whole| whole)
    }

    /// The same access, as the type that [`map`](Self::map) gives.
    pub fn into_mapped(this: Self) -> RwLockMappedWriteGuard<'a, T> {
        Self::map(this, |whole| whole)
    }
}

impl<T: ?Sized> OwnedRwLockWriteGuard<T> {
    /// Narrows the guard to a part of its value.
    pub fn map<F, U: ?Sized>(this: Self, part: F) -> OwnedRwLockMappedWriteGuard<T, U>
    where
        F: FnOnce(&mut T) -> &mut U,
    {
        let guard = native::OwnedRwLockWriteGuard::map(this.0, |it| part(&mut it.value));
        OwnedRwLockMappedWriteGuard(guard)
    }

    /// Like [`map`](Self::map), but gives the guard back if the part is missing.
    pub fn try_map<F, U: ?Sized>(
        this: Self,
        part: F,
    ) -> Result<OwnedRwLockMappedWriteGuard<T, U>, Self>
    where
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        let guard = native::OwnedRwLockWriteGuard::try_map(this.0, |it| part(&mut it.value));
        guard.map(OwnedRwLockMappedWriteGuard).map_err(Self)
    }

    /// Becomes a reader of a part of the value, with no writer in between.
    pub fn downgrade_map<F, U: ?Sized>(this: Self, part: F) -> OwnedRwLockReadGuard<T, U>
    where
        F: FnOnce(&T) -> &U,
    {
        let permit = this.0.limit.acquire_first();
        let guard = native::OwnedRwLockWriteGuard::downgrade_map(this.0, |it| part(&it.value));
        OwnedRwLockReadGuard { permit, guard }
    }

    /// Like [`downgrade_map`](Self::downgrade_map), but gives the guard back if the part is
    /// missing.
    pub fn try_downgrade_map<F, U: ?Sized>(
        this: Self,
        part: F,
    ) -> Result<OwnedRwLockReadGuard<T, U>, Self>
    where
        F: FnOnce(&T) -> Option<&U>,
    {
        let permit = this.0.limit.acquire_first();
        match native::OwnedRwLockWriteGuard::try_downgrade_map(this.0, |it| part(&it.value)) {
            Ok(guard) => Ok(OwnedRwLockReadGuard { permit, guard }),
            Err(guard) => Err(Self(guard)),
        }
    }

    /// Becomes a reader, with no writer in between.
    pub fn downgrade(self) -> OwnedRwLockReadGuard<T> {
        Self::downgrade_map(self, |whole| whole)
    }

    /// The same access, as the type that [`map`](Self::map) gives.
    pub fn into_mapped(this: Self) -> OwnedRwLockMappedWriteGuard<T> {
        Self::map(this, |whole| whole)
    }

    /// The lock that `this` holds.
    pub fn rwlock(this: &Self) -> &Arc<RwLock<T>> {
        RwLock::from_arc_ref(native::OwnedRwLockWriteGuard::rwlock(&this.0))
    }
}

impl<'a, T: ?Sized> RwLockMappedWriteGuard<'a, T> {
    fn new(guard: native::RwLockMappedWriteGuard<'a, T>) -> Self {
        Self(guard, PhantomData)
    }

    /// Narrows the guard further.
    pub fn map<F, U: ?Sized>(this: Self, part: F) -> RwLockMappedWriteGuard<'a, U>
    where
        F: FnOnce(&mut T) -> &mut U,
    {
        RwLockMappedWriteGuard::new(native::RwLockMappedWriteGuard::map(this.0, part))
    }

    /// Like [`map`](Self::map), but gives the guard back if the part is missing.
    pub fn try_map<F, U: ?Sized>(this: Self, part: F) -> Result<RwLockMappedWriteGuard<'a, U>, Self>
    where
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        let guard = native::RwLockMappedWriteGuard::try_map(this.0, part);
        guard.map(RwLockMappedWriteGuard::new).map_err(Self::new)
    }
}

impl<T: ?Sized, U: ?Sized> OwnedRwLockMappedWriteGuard<T, U> {
    /// Narrows the guard to a part of its value.
    pub fn map<F, V: ?Sized>(this: Self, part: F) -> OwnedRwLockMappedWriteGuard<T, V>
    where
        F: FnOnce(&mut U) -> &mut V,
    {
        OwnedRwLockMappedWriteGuard(native::OwnedRwLockMappedWriteGuard::map(this.0, part))
    }

    /// Like [`map`](Self::map), but gives the guard back if the part is missing.
    pub fn try_map<F, V: ?Sized>(
        this: Self,
        part: F,
    ) -> Result<OwnedRwLockMappedWriteGuard<T, V>, Self>
    where
        F: FnOnce(&mut U) -> Option<&mut V>,
    {
        let guard = native::OwnedRwLockMappedWriteGuard::try_map(this.0, part);
        guard.map(OwnedRwLockMappedWriteGuard).map_err(Self)
    }

    /// The lock that `this` holds.
    pub fn rwlock(this: &Self) -> &Arc<RwLock<T>> {
        RwLock::from_arc_ref(native::OwnedRwLockMappedWriteGuard::rwlock(&this.0))
    }
}
