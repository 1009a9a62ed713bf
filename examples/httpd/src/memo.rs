//! Small facts about files, which must outlast the files' stay in the cache.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

const CAPACITY: usize = 65_536;

/// A map from hashes, which forgets an arbitrary entry when it is full.
#[derive(Debug, Default)]
pub(crate) struct Memo<T>(Mutex<BTreeMap<u64, T>>);

impl<T: Copy> Memo<T> {
    pub(crate) fn get(&self, key: u64) -> Option<T> {
        self.entries().get(&key).copied()
    }

    /// Stores and returns what `change` makes of the present entry.
    pub(crate) fn update(&self, key: u64, change: impl FnOnce(Option<T>) -> T) -> T {
        let mut entries = self.entries();
        let value = change(entries.get(&key).copied());
        if entries.insert(key, value).is_none() && entries.len() > CAPACITY {
            // The next hash up is as good as a random one.
            let mut others = entries.range(key..).skip(1).chain(entries.first_key_value());
            if let Some((&victim, _)) = others.next() {
                entries.remove(&victim);
            }
        }
        value
    }

    fn entries(&self) -> MutexGuard<'_, BTreeMap<u64, T>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_memo_keeps_its_size_and_the_newest_entry() {
        let memo = Memo::default();
        for key in (0..CAPACITY as u64 + 100).map(crate::snapshot::hash) {
            memo.update(key, |_| true);
            assert_eq!(memo.get(key), Some(true));
        }
        assert_eq!(memo.entries().len(), CAPACITY);
    }
}
