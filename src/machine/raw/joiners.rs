//! The wakers of those who wait for a thread's end, keyed by its address as a futex is.
//!
//! Few threads are being joined at any moment, so a table is cheaper than a field in every header.
//! Wakers are cloned, woken and dropped outside the locks, because they may run any code.

use crate::machine::join_error::contain;
use crate::primitives::{BriefGuard, BriefLock};
use std::collections::BTreeMap;
use std::task::Waker;

/// Aligned so that two shards never share a cache line.
#[repr(align(64))]
struct Shard(BriefLock<Wakers>);

/// An address is in at most one of the two.
struct Wakers {
    /// Most shards have one waker or none, and this spares them the tree.
    first: Option<(usize, Waker)>,
    others: BTreeMap<usize, Waker>,
}

#[cfg(not(unspool_loom))]
static SHARDS: [Shard; 61] = [const { Shard(BriefLock::new(Wakers::new())) }; 61];
#[cfg(unspool_loom)]
loom::lazy_static! {
    static ref SHARDS: [Shard; 1] = [Shard(BriefLock::new(Wakers::new()))];
}

impl Wakers {
    const fn new() -> Self {
        Self { first: None, others: BTreeMap::new() }
    }

    #[inline]
    fn insert(&mut self, address: usize, waker: Waker) -> Option<Waker> {
        match &mut self.first {
            Some((first, old)) if *first == address => Some(std::mem::replace(old, waker)),
            None if self.others.is_empty() => self.first.replace((address, waker)).map(|it| it.1),
            _ => self.insert_other(address, waker),
        }
    }

    #[inline(never)]
    fn insert_other(&mut self, address: usize, waker: Waker) -> Option<Waker> {
        self.others.insert(address, waker)
    }

    fn remove(&mut self, address: usize) -> Option<Waker> {
        match self.first.take_if(|(first, _)| *first == address) {
            Some((_, waker)) => Some(waker),
            None => self.others.remove(&address),
        }
    }
}

fn shard(address: usize) -> BriefGuard<'static, Wakers> {
    SHARDS[address % SHARDS.len()].0.lock()
}

pub(super) fn insert(address: usize, waker: &Waker) {
    let waker = waker.clone();
    let replaced = shard(address).insert(address, waker);
    drop(replaced);
}

pub(super) fn remove(address: usize) -> Option<Waker> {
    shard(address).remove(address)
}

pub(super) fn wake(address: usize) {
    if let Some(waker) = remove(address) {
        // The joiner may be another crate's, and its fault is not this thread's scheduler's.
        contain(|| waker.wake());
    }
}
