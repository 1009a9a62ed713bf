//! The keys and their values.

use super::limits;
use super::reply::Encoded;
use std::collections::hash_map::Entry as Slot;
use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Instant;

/// How many keys are freed under one hold of the lock.
const EXPIRY_BATCH: usize = 256;

type Key = Arc<[u8]>;

#[derive(Default)]
pub struct Store {
    entries: HashMap<Key, Entry>,
    /// Exactly the entries that have a deadline.
    deadlines: BTreeSet<(Instant, Key)>,
    /// What counts towards [`limits::STORE`].
    size: usize,
}

struct Entry {
    value: Encoded,
    deadline: Option<Instant>,
}

pub struct Full;

impl Entry {
    fn is_live(&self, now: Instant) -> bool {
        self.deadline.is_none_or(|deadline| now < deadline)
    }

    fn size(&self, key: &[u8]) -> usize {
        key.len() + self.value.len() + limits::ENTRY_OVERHEAD
    }
}

impl Store {
    /// As in Redis, this counts the keys that have expired and are not yet freed.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn get(&self, key: &[u8], now: Instant) -> Option<&Encoded> {
        self.entries.get(key).filter(|entry| entry.is_live(now)).map(|entry| &entry.value)
    }

    /// Leaves the old value in place if there is no room for the new one.
    pub fn set(
        &mut self,
        key: &[u8],
        value: Encoded,
        deadline: Option<Instant>,
    ) -> Result<(), Full> {
        let (entry, slot) = (Entry { value, deadline }, self.entries.entry(key.into()));
        let old = match &slot {
            Slot::Occupied(old) => Some(old.get()),
            Slot::Vacant(_) => None,
        };
        let key = slot.key();
        let size = self.size - old.map_or(0, |old| old.size(key)) + entry.size(key);
        if size > limits::STORE {
            return Err(Full);
        }
        self.size = size;
        if let Some(deadline) = old.and_then(|old| old.deadline) {
            self.deadlines.remove(&(deadline, Arc::clone(key)));
        }
        if let Some(deadline) = deadline {
            self.deadlines.insert((deadline, Arc::clone(key)));
        }
        slot.insert_entry(entry);
        Ok(())
    }

    /// Returns whether the key had a value.
    pub fn remove(&mut self, key: &[u8], now: Instant) -> bool {
        let Some((key, entry)) = self.entries.remove_entry(key) else { return false };
        self.size -= entry.size(&key);
        if let Some(deadline) = entry.deadline {
            self.deadlines.remove(&(deadline, key));
        }
        entry.is_live(now)
    }

    /// Returns whether there may be more.
    pub fn free_some_expired(&mut self, now: Instant) -> bool {
        for _ in 0..EXPIRY_BATCH {
            let expired = self.deadlines.first().filter(|(deadline, _)| *deadline <= now);
            let Some((_, key)) = expired.cloned() else {
                if self.entries.len() < self.entries.capacity() / 8 {
                    self.entries.shrink_to_fit();
                }
                return false;
            };
            self.remove(&key, now);
        }
        true
    }
}
