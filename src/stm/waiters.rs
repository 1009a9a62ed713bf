//! The wakers of those who wait for one event. Any of them can leave in constant time, amortized.
//!
//! This lives under a lock, so wakers are only moved here: never cloned, woken or dropped.

use crate::primitives::WordMap;
use std::task::Waker;

/// Room for this many is kept for the next wait.
const KEPT_CAPACITY: usize = 4;

/// Never reused by its list, so one that has been woken cannot remove a later waiter.
pub(super) type WaiterKey = u64;

#[derive(Default)]
pub(super) struct Waiters {
    /// Not a slab, in which one waiter with a high key would keep the memory of a whole burst.
    wakers: WordMap<Waker>,
    next_key: WaiterKey,
    /// The most since the map last shrank. Its own `capacity` leaves out vacated buckets.
    peak: usize,
}

impl Waiters {
    pub(super) fn insert(&mut self, waker: Waker) -> WaiterKey {
        let key = self.next_key;
        self.next_key += 1;
        self.wakers.insert(key, waker);
        self.peak = self.peak.max(self.wakers.len());
        key
    }

    pub(super) fn remove(&mut self, key: WaiterKey) -> Option<Waker> {
        let waker = self.wakers.remove(&key);
        self.shrink_if_sparse();
        waker
    }

    /// Moves every waker to `wakeups`, the earliest first.
    #[inline]
    pub(super) fn drain_into(&mut self, wakeups: &mut Wakeups) {
        if !self.wakers.is_empty() {
            let start = wakeups.0.len();
            wakeups.0.extend(self.wakers.drain());
            wakeups.0[start..].sort_unstable_by_key(|(key, _)| *key);
            self.shrink_if_sparse();
        }
    }

    fn shrink_if_sparse(&mut self) {
        if self.peak > KEPT_CAPACITY && self.wakers.len() <= self.peak / 4 {
            self.wakers.shrink_to_fit();
            self.peak = self.wakers.len();
        }
    }
}

/// Wakers on their way out from under the locks.
#[derive(Default)]
pub(super) struct Wakeups(Vec<(WaiterKey, Waker)>);

impl Wakeups {
    #[inline]
    pub(super) fn wake_all(&mut self) {
        if !self.0.is_empty() {
            self.0.drain(..).for_each(|(_, waker)| waker.wake());
            self.0.shrink_to(KEPT_CAPACITY);
        }
    }
}
