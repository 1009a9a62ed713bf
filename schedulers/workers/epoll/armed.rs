//! Lets a wait see without a lock that its descriptor is watched already.

use super::super::super::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// A copy of a lasting registration: its poller's address, with the interests in the low two bits.
///
/// It is written under the registration's lock, and ordered by the lock of the descriptor's
/// `Readiness`. A waiter reads it after it has subscribed there. Whoever may end the registration
/// [forgets](Self::forget) it before counting or waking the waiters. So a waiter that sees a stale
/// copy is counted or woken.
#[derive(Default)]
pub(crate) struct ArmedCopy(AtomicUsize);

const INTERESTS: usize = 0b11;

impl ArmedCopy {
    pub(crate) fn record(&self, poller: usize, interests: usize) {
        debug_assert!(poller & INTERESTS == 0 && interests <= INTERESTS);
        self.0.store(poller | interests, Relaxed);
    }

    pub(crate) fn forget(&self) {
        self.0.store(0, Relaxed);
    }

    #[inline(always)]
    pub(crate) fn covers(&self, poller: usize, interests: usize) -> bool {
        self.0.load(Relaxed) & (!INTERESTS | interests) == poller | interests
    }
}
