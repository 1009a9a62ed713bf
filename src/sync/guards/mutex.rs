use super::super::{MutexGuard, OwnedMutexGuard};
use super::claim::Claim;
use super::{Unique, lend, maps};

/// Access to a part of a mutex's value, from [`MutexGuard::map`]. Dropping it unlocks.
///
/// ```
/// use unspool::sync::{Mutex, MutexGuard};
///
/// let pair = Mutex::new((1, 2));
/// let mut second = MutexGuard::map(pair.try_lock().unwrap(), |pair| &mut pair.1);
/// *second += 1;
/// assert!(pair.try_lock().is_none());
/// drop(second);
/// assert_eq!(pair.into_inner(), (1, 3));
/// ```
///
/// It cannot be used to store a borrow that is too short:
///
/// ```compile_fail
/// use unspool::sync::MappedMutexGuard;
///
/// fn shorten<'a>(it: MappedMutexGuard<'a, &'static str>) -> MappedMutexGuard<'a, &'a str> {
///     it
/// }
/// ```
#[must_use = "dropping the guard unlocks the mutex"]
pub struct MappedMutexGuard<'a, U: ?Sized> {
    value: Unique<U>,
    claim: Claim<'a>,
}

/// Access to a part of a mutex's value, from [`OwnedMutexGuard::map`]. Dropping it unlocks.
#[must_use = "dropping the guard unlocks the mutex"]
pub struct OwnedMappedMutexGuard<T: ?Sized, U: ?Sized = T> {
    value: Unique<U>,
    claim: OwnedMutexGuard<T>,
}

lend!(mut [] MappedMutexGuard<'_, U>);
lend!(mut [T: ?Sized,] OwnedMappedMutexGuard<T, U>);

impl<'a, T: ?Sized> MutexGuard<'a, T> {
    maps!(&mut (T) => MappedMutexGuard<'a>, |this| Claim::new(Self::mutex(&this), 1, this));
}

impl<'a, U: ?Sized> MappedMutexGuard<'a, U> {
    maps!(&mut (U) => MappedMutexGuard<'a>, |this: Self| this.claim);
}

impl<T: ?Sized> OwnedMutexGuard<T> {
    maps!(&mut (T) => OwnedMappedMutexGuard<T>, std::convert::identity);
}

impl<T: ?Sized, U: ?Sized> OwnedMappedMutexGuard<T, U> {
    maps!(&mut (U) => OwnedMappedMutexGuard<T>, |this: Self| this.claim);
}
