//! Resources that were asked for lately, within a number of bytes.
//!
//! A hit takes the lock only to read. So eviction is by second chance, which needs no more than a
//! flag, and not by the order of use.

use crate::date;
use crate::resource::Resource;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard, Weak};
use std::time::{Duration, Instant};
use unspool::cancel::Token;
use unspool::time::{now, system_time};

/// The longest that a resource is served after the disk was asked about it. It is due for a check
/// within half of this, and the other half is for those who come while the check is under way.
pub(crate) const MAX_AGE: Duration = Duration::from_secs(2);
/// About what an entry takes beside its key, its content and its header fields.
const OVERHEAD: usize = 640;

type Key = Arc<[u8]>;

#[derive(Debug)]
pub(crate) struct Cache {
    capacity: usize,
    state: RwLock<State>,
}

#[derive(Debug, Default)]
struct State {
    entries: BTreeMap<Key, Entry>,
    /// By `Entry::place`: the first is the next to be considered for eviction.
    queue: BTreeMap<u64, Key>,
    size: usize,
    /// Each token is cancelled when the one who went to the disk for that key is back.
    claims: BTreeMap<Key, Token>,
}

#[derive(Debug)]
struct Entry {
    resource: Arc<Resource>,
    checked: Instant,
    /// The end of the second of its check. Entries fall due together, so a deploy shows at once
    /// in all files.
    due: Instant,
    place: u64,
    was_used: AtomicBool,
}

pub(crate) enum Advice<'a> {
    Serve(Arc<Resource>),
    Load(Claim<'a>),
    WaitFor(Token),
}

/// The duty to go to the disk for a key, so that a crowd does not.
pub(crate) struct Claim<'a> {
    cache: &'a Cache,
    key: Key,
}

impl Cache {
    pub(crate) fn new(capacity: usize) -> Self {
        Self { capacity, state: RwLock::default() }
    }

    /// What needs no check yet.
    fn current(&self, key: &[u8]) -> Option<Arc<Resource>> {
        let now = now();
        self.read().entries.get(key).filter(|entry| now < entry.due).map(Entry::take_hit)
    }

    /// What may be served to a request that came at `asked`, though it may be due for a check.
    pub(crate) fn recent(&self, key: &[u8], asked: Instant) -> Option<Arc<Resource>> {
        self.read().entries.get(key).filter(|entry| entry.is_recent(asked)).map(Entry::take_hit)
    }

    /// Of any age.
    pub(crate) fn last_known(&self, key: &[u8]) -> Option<Arc<Resource>> {
        self.read().entries.get(key).map(Entry::take_hit)
    }

    pub(crate) fn consult(&self, key: &[u8]) -> Advice<'_> {
        if let Some(resource) = self.current(key) {
            return Advice::Serve(resource);
        }
        let mut state = self.write();
        if let Some(loaded) = state.claims.get(key).cloned() {
            drop(state);
            return self.recent(key, now()).map_or(Advice::WaitFor(loaded), Advice::Serve);
        }
        let key = Key::from(key);
        state.claims.insert(Arc::clone(&key), Token::new());
        Advice::Load(Claim { cache: self, key })
    }

    /// `checked` is a time from before the disk was asked.
    pub(crate) fn insert(&self, key: &[u8], resource: &Arc<Resource>, checked: Instant) {
        let (mut state, size) = (self.write(), size_of_entry(key, resource));
        let was_used = state.remove(key).is_some().into();
        if size <= self.capacity {
            while state.size + size > self.capacity {
                state.evict_or_spare();
            }
            let resource = Arc::clone(resource);
            let due = (now() + date::rest_of_second(system_time())).min(checked + MAX_AGE);
            state.push(key.into(), Entry { resource, checked, due, place: 0, was_used });
        }
    }

    pub(crate) fn remove(&self, key: &[u8]) {
        self.write().remove(key);
    }

    /// Leaves a successor of `resource` alone.
    pub(crate) fn remove_if_still(&self, key: &[u8], resource: &Weak<Resource>) {
        let mut state = self.write();
        if state.entries.get(key).is_some_and(|it| Arc::as_ptr(&it.resource) == resource.as_ptr()) {
            state.remove(key);
        }
    }

    fn read(&self) -> RwLockReadGuard<'_, State> {
        self.state.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn write(&self) -> RwLockWriteGuard<'_, State> {
        self.state.write().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn push(&mut self, key: Key, entry: Entry) {
        let place = self.queue.last_key_value().map_or(0, |(last, _)| last + 1);
        self.size += size_of_entry(&key, &entry.resource);
        self.queue.insert(place, Arc::clone(&key));
        self.entries.insert(key, Entry { place, ..entry });
    }

    fn remove(&mut self, key: &[u8]) -> Option<Entry> {
        let entry = self.entries.remove(key)?;
        self.queue.remove(&entry.place);
        self.size -= size_of_entry(key, &entry.resource);
        Some(entry)
    }

    fn evict_or_spare(&mut self) {
        let (_, key) = self.queue.pop_first().expect("what has a size has entries");
        if let Some(entry) = self.remove(&key).filter(|entry| entry.was_used.swap(false, Relaxed)) {
            self.push(key, entry);
        }
    }
}

impl Entry {
    fn is_recent(&self, now: Instant) -> bool {
        now < self.checked + MAX_AGE
    }

    fn take_hit(&self) -> Arc<Resource> {
        if !self.was_used.load(Relaxed) {
            self.was_used.store(true, Relaxed);
        }
        Arc::clone(&self.resource)
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        let loaded = self.cache.write().claims.remove(&self.key);
        loaded.inspect(Token::cancel);
    }
}

fn size_of_entry(key: &[u8], resource: &Resource) -> usize {
    OVERHEAD + key.len() + resource.size()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn page(length: usize) -> Arc<Resource> {
        Arc::new(Resource::generated(&"x".repeat(length)))
    }

    #[test]
    fn a_scan_stays_within_the_capacity_and_spares_what_is_in_use() {
        let cache = Cache::new(50_000);
        cache.insert(b"popular", &page(10_000), now());
        for number in 0..100_u8 {
            cache.insert(&[number], &page(10_000), now());
            assert!(cache.last_known(b"popular").is_some());
        }
        assert_eq!((cache.read().entries.len(), cache.read().queue.len()), (4, 4));
        cache.insert(b"popular", &page(50_000), now());
        assert!(cache.last_known(b"popular").is_none());
    }

    #[test]
    fn what_is_too_old_is_not_served_even_during_its_check() {
        let cache = Cache::new(50_000);
        cache.insert(b"old", &page(1), now() - MAX_AGE);
        let Advice::Load(claim) = cache.consult(b"old") else { panic!("nobody checks") };
        let Advice::WaitFor(loaded) = cache.consult(b"old") else { panic!("no wait") };
        drop(claim);
        assert!(loaded.is_cancelled());
    }
}
