//! The places in which a waiting transaction has left its waker.

use super::log::Entry;
use super::priority::Priority;
use super::var::AnyVar;
use super::waiters::WaiterKey;
use std::sync::Arc;
use std::task::Waker;

/// Dropping it takes the wakers back.
pub(super) enum Parked {
    OnVars(Vec<(Arc<AnyVar>, WaiterKey)>),
    Behind(Arc<Priority>, WaiterKey),
}

impl Parked {
    /// Waits for a write to anything that was read, or returns `None` if there has been one.
    pub(super) fn on_reads(entries: &[Entry], waker: &Waker) -> Option<Self> {
        let reads = || entries.iter().filter_map(|entry| Some((&entry.var, entry.seen?)));
        let count = reads().count();
        assert!(count > 0, "`retry` in a transaction that has read no `TVar` would wait for ever");

        let mut places = Vec::with_capacity(count);
        let is_current = reads().all(|(var, seen)| {
            let waker = waker.clone();
            let mut state = var.lock();
            let is_current = state.version == seen;
            if is_current {
                places.push((var.clone(), state.waiters.insert(waker)));
            }
            is_current
        });
        let parked = Self::OnVars(places);
        is_current.then_some(parked)
    }

    /// Waits for the end of `holder`'s attempt, or returns `None` if it has ended.
    pub(super) fn behind(holder: Arc<Priority>, waker: &Waker) -> Option<Self> {
        holder.add_waiter(waker).map(|key| Self::Behind(holder, key))
    }
}

impl Drop for Parked {
    fn drop(&mut self) {
        match self {
            Self::OnVars(places) => {
                for (var, key) in places {
                    let waker = var.lock().waiters.remove(*key);
                    drop(waker);
                }
            }
            Self::Behind(holder, key) => drop(holder.remove_waiter(*key)),
        }
    }
}
