//! Keeps all that an attempt reads consistent, so that even a doomed one sees a state that existed.
//!
//! A small attempt checks its earlier reads after each new one. A larger one ends the current
//! *epoch* and checks them once. Every commit from then on stamps a later epoch on what it writes,
//! so a value of an earlier one needs no check. Unlike with TL2's clock, commits only read the
//! epoch, and small transactions on different variables write to no common memory.
//!
//! The variables' locks order the accesses to the epoch. A commit reads it while holding all of its
//! locks, so it either comes before a check, which then sees it, or reads the new epoch.

use super::log::Entry;
use crate::primitives::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// The most variables of a small attempt.
const MAX_SMALL: usize = if cfg!(unspool_loom) { 2 } else { 4 };

/// Each checks every read, so a writer just ahead of a reader could make the reader quadratic.
const MAX_EXTENSIONS: u32 = 8;

/// Aligned so that no neighbour's writes take it from the committers' caches.
#[repr(align(64))]
struct Epoch(AtomicU64);

#[cfg(not(unspool_loom))]
static EPOCH: Epoch = Epoch(AtomicU64::new(0));
#[cfg(unspool_loom)]
loom::lazy_static! {
    static ref EPOCH: Epoch = Epoch(AtomicU64::new(0));
}

pub(super) fn current_epoch() -> u64 {
    EPOCH.0.load(Relaxed)
}

#[derive(Default)]
pub(super) struct Snapshot {
    /// Values of earlier epochs than this agree with all that has been read.
    horizon: u64,
    extensions: u32,
}

impl Snapshot {
    /// Whether the value of `epoch` just read for `entries[newest]` agrees with the other reads.
    #[inline]
    pub(super) fn admits(&mut self, entries: &[Entry], newest: usize, epoch: u64) -> bool {
        if entries.len() <= MAX_SMALL {
            entries.iter().enumerate().all(|(index, entry)| index == newest || !entry.is_stale())
        } else {
            epoch < self.horizon || self.extend(entries)
        }
    }

    fn extend(&mut self, entries: &[Entry]) -> bool {
        if self.extensions == MAX_EXTENSIONS {
            return false;
        }
        self.extensions += 1;
        self.horizon = EPOCH.0.fetch_add(1, Relaxed) + 1;
        !entries.iter().any(Entry::is_stale)
    }
}
