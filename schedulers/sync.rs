//! The locks of the schedulers. The loom tests put their own in this module's place.

use std::sync::PoisonError;
pub(crate) use std::sync::{Mutex, MutexGuard, atomic};

/// Ignores poisoning: no critical section here leaves its data half changed.
pub(crate) fn lock<T: ?Sized>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
