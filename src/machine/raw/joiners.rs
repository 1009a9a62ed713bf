//! The wakers of those who wait for a thread's end, keyed by its address as a futex is.
//!
//! Few threads are being joined at any moment, so a table is cheaper than a field in every header.
//! Wakers are cloned, woken and dropped outside the locks, because they may run any code.

use crate::machine::join_error::contain;
use crate::primitives::{Mutex, MutexGuard, lock};
use std::collections::BTreeMap;
use std::task::Waker;

/// Aligned so that two shards never share a cache line.
#[repr(align(64))]
struct Shard(Mutex<BTreeMap<usize, Waker>>);

#[cfg(not(unspool_loom))]
static SHARDS: [Shard; 61] = [const { Shard(Mutex::new(BTreeMap::new())) }; 61];
#[cfg(unspool_loom)]
loom::lazy_static! {
    static ref SHARDS: [Shard; 1] = [Shard(Mutex::new(BTreeMap::new()))];
}

fn shard(address: usize) -> MutexGuard<'static, BTreeMap<usize, Waker>> {
    lock(&SHARDS[address % SHARDS.len()].0)
}

pub(super) fn insert(address: usize, waker: &Waker) {
    let waker = waker.clone();
    let replaced = shard(address).insert(address, waker);
    drop(replaced);
}

pub(super) fn remove(address: usize) -> Option<Waker> {
    shard(address).remove(&address)
}

pub(super) fn wake(address: usize) {
    if let Some(waker) = remove(address) {
        // The joiner may be another crate's, and its fault is not this thread's scheduler's.
        contain(|| waker.wake());
    }
}
