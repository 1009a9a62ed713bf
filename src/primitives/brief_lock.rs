//! A lock for a few dozen instructions, which is released by a plain store.
//!
//! `std`'s mutex must learn at its release whether anybody sleeps, and that takes a second atomic
//! operation, which costs as much as the section that it guards. Here nobody is woken. A waiter
//! spins for as long as a running holder could need, and then takes it that the holder has been
//! preempted: it gives up its core, and in the end sleeps between attempts.

use std::panic::{RefUnwindSafe, UnwindSafe};

#[cfg(unspool_loom)]
use loom::sync::{Mutex as Inner, MutexGuard as InnerGuard};
#[cfg(not(unspool_loom))]
use spin::mutex::{SpinMutex as Inner, SpinMutexGuard as InnerGuard};

/// It is never poisoned: no critical section of this crate leaves its data half changed.
#[derive(Default)]
pub(crate) struct BriefLock<T>(Inner<T>);

pub(crate) type BriefGuard<'a, T> = InnerGuard<'a, T>;

impl<T> BriefLock<T> {
    super::const_fn! {
        pub(crate) fn new(value: T) -> Self {
            Self(Inner::new(value))
        }
    }

    #[cfg(unspool_loom)]
    pub(crate) fn lock(&self) -> BriefGuard<'_, T> {
        super::lock(&self.0)
    }

    #[cfg(not(unspool_loom))]
    #[inline(always)]
    pub(crate) fn lock(&self) -> BriefGuard<'_, T> {
        self.0.try_lock().unwrap_or_else(|| self.lock_contended())
    }

    #[cfg(not(unspool_loom))]
    #[cold]
    #[inline(never)]
    fn lock_contended(&self) -> BriefGuard<'_, T> {
        let mut attempts = 0;
        loop {
            back_off(attempts);
            attempts = attempts.saturating_add(1);
            // A load leaves the holder's cache line shared.
            if !self.0.is_locked()
                && let Some(guard) = self.0.try_lock()
            {
                return guard;
            }
        }
    }
}

#[cfg(not(unspool_loom))]
fn back_off(attempts: u32) {
    const SPINS: u32 = 7;
    const YIELDS: u32 = 16;
    /// Sleeping also lets a holder of lower real-time priority run, which yielding does not.
    const NAP: std::time::Duration = std::time::Duration::from_micros(20);

    match attempts {
        ..SPINS => (0..1 << attempts).for_each(|_| std::hint::spin_loop()),
        _ if attempts < SPINS + YIELDS => std::thread::yield_now(),
        _ => std::thread::sleep(NAP),
    }
}

impl<T> UnwindSafe for BriefLock<T> {}
impl<T> RefUnwindSafe for BriefLock<T> {}

#[cfg(all(test, not(unspool_loom)))]
mod tests {
    use super::BriefLock;

    #[test]
    fn waiters_outlast_a_holder_that_is_off_its_core() {
        let count = BriefLock::new(0);
        let add = || {
            let mut count = count.lock();
            let seen = *count;
            std::thread::sleep(std::time::Duration::from_micros(200));
            *count = seen + 1;
        };
        std::thread::scope(|scope| {
            (0..8).for_each(|_| drop(scope.spawn(|| (0..20).for_each(|_| add()))));
        });
        assert_eq!(*count.lock(), 160);
    }
}
