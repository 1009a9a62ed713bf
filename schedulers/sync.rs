//! The locks of the schedulers. The loom tests put their own in this module's place.

use std::cell::Cell;
use std::sync::PoisonError;
pub(crate) use std::sync::{Mutex, MutexGuard, atomic};
use std::time::Duration;

/// Ignores poisoning: no critical section here leaves its data half changed.
pub(crate) fn lock<T: ?Sized>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A lock for a few dozen instructions of our own. It is released by a plain store, and so costs half
/// of what a `Mutex` does.
pub(crate) type SpinLock<T> = spin::mutex::SpinMutex<T, BackOff>;
pub(crate) type SpinGuard<'a, T> = spin::mutex::SpinMutexGuard<'a, T, BackOff>;

/// Spins for as long as a running holder could need, and then sleeps so that a preempted one can run.
pub(crate) struct BackOff;

impl spin::RelaxStrategy for BackOff {
    #[cold]
    fn relax() {
        // The lock keeps no count for a waiter, so this one runs on from wait to wait.
        std::thread_local!(static SPINS: Cell<u32> = const { Cell::new(0) });
        match SPINS.replace(SPINS.get().wrapping_add(1)).wrapping_add(1) {
            spins if spins % 16_384 == 0 => std::thread::sleep(Duration::from_micros(20)),
            spins if spins % 256 == 0 => std::thread::yield_now(),
            _ => std::hint::spin_loop(),
        }
    }
}
