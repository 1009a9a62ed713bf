//! Counters that are right only if their locks exclude.

use super::Node;
use crate::program::LockKind;
use crate::runtime::Runtime;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

/// One for each [`LockKind`].
pub type Counters = Arc<[AtomicU64; 3]>;

impl<R: Runtime> Node<R> {
    pub(super) async fn locked(self, kind: LockKind) -> u64 {
        let counter = &self.run.counters[kind as usize];
        let _guard = self.run.locks[kind as usize].exclusive().await;
        let before = counter.load(SeqCst);
        let value = self.child(0).await;
        counter.store(before + if self.is_observed { self.id() } else { 0 }, SeqCst);
        value
    }

    pub(super) async fn read_locked(self) -> u64 {
        let counter = &self.run.counters[LockKind::RwLock as usize];
        let _guard = self.run.locks[LockKind::RwLock as usize].shared().await;
        let before = counter.load(SeqCst);
        let value = self.child(0).await;
        self.record(format!("saw a write: {}", counter.load(SeqCst) != before));
        value
    }
}
