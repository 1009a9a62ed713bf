//! Where the records of live threads are kept: in pages, so that a record needs no allocation and
//! has a lock of its own.

use super::super::super::stopwatch::nanoseconds_from;
use super::super::super::sync::{SpinGuard, SpinLock};
use super::record::Record;
use slab::Slab;
use std::sync::Arc;
use std::time::Instant;

const PAGE: usize = u64::BITS as usize;

pub(super) struct Registry {
    /// Times are nanoseconds from this.
    pub(super) epoch: Instant,
    pages: SpinLock<Pages>,
}

#[derive(Default)]
struct Pages {
    /// Each with a bit for each of its slots that is in use.
    all: Slab<(Arc<Page>, u64)>,
    /// Those that have a slot free. Some that are no longer in `all` may be left here.
    open: Vec<usize>,
    last_number: u64,
    /// The inspector is gone, and the pages belong to their threads alone.
    is_closed: bool,
}

struct Page {
    slots: [SpinLock<Option<Record>>; PAGE],
    registry: Arc<Registry>,
}

/// A place for a record. It holds another thread's once this one has ended.
#[derive(Clone)]
pub(super) struct Slot {
    page: Arc<Page>,
    key: usize,
}

impl Registry {
    /// The time, in the running thread's world.
    pub(super) fn now(&self) -> i64 {
        nanoseconds_from(self.epoch, unspool::world::now())
    }

    /// Stores the record that `make` returns, given a new number.
    pub(super) fn insert(self: &Arc<Self>, make: impl FnOnce(u64) -> Record) -> Option<Slot> {
        let mut pages = self.pages.lock();
        let Pages { all, open, last_number, is_closed: false } = &mut *pages else { return None };
        let index = loop {
            match open.last() {
                Some(&index) if all.get(index).is_some_and(|(_, used)| *used != u64::MAX) => {
                    break index;
                }
                Some(_) => drop(open.pop()),
                None => {
                    let slots = std::array::from_fn(|_| SpinLock::new(None));
                    let page = Arc::new(Page { slots, registry: Arc::clone(self) });
                    open.push(all.insert((page, 0)));
                }
            }
        };
        let (page, used) = &mut all[index];
        let slot =
            Slot { page: Arc::clone(page), key: index * PAGE + used.trailing_ones() as usize };
        *used |= 1 << (slot.key % PAGE);
        if *used == u64::MAX {
            open.pop();
        }
        *last_number += 1;
        let number = *last_number;
        drop(pages);
        let record = make(number);
        *slot.lock() = Some(record);
        Some(slot)
    }

    /// Lets go of the pages, each of which keeps the registry alive.
    pub(super) fn close(&self) {
        let closed = Pages { is_closed: true, ..Pages::default() };
        let _open = std::mem::replace(&mut *self.pages.lock(), closed);
    }

    pub(super) fn slot(&self, key: usize) -> Option<Slot> {
        self.pages.lock().all.get(key / PAGE).map(|(page, _)| Slot { page: Arc::clone(page), key })
    }

    /// What `read` makes of each record, oldest first.
    pub(super) fn read_all<T>(&self, mut read: impl FnMut(&Slot, &Record) -> Option<T>) -> Vec<T> {
        let first_slot = |(index, (page, _)): (usize, &(Arc<Page>, u64))| Slot {
            page: Arc::clone(page),
            key: index * PAGE,
        };
        let pages: Vec<Slot> = self.pages.lock().all.iter().map(first_slot).collect();
        let mut found = Vec::new();
        for mut slot in pages {
            for _ in 0..PAGE {
                if let Some(record) = &*slot.lock() {
                    found.extend(read(&slot, record).map(|value| (record.number(), value)));
                }
                slot.key += 1;
            }
        }
        found.sort_unstable_by_key(|(number, _)| *number);
        found.into_iter().map(|(_, value)| value).collect()
    }
}

impl Default for Registry {
    fn default() -> Self {
        Self { epoch: Instant::now(), pages: SpinLock::default() }
    }
}

impl Slot {
    #[inline]
    pub(super) fn key(&self) -> usize {
        self.key
    }

    #[inline]
    fn lock(&self) -> SpinGuard<'_, Option<Record>> {
        self.page.slots[self.key % PAGE].lock()
    }

    /// `None` if it is empty.
    #[inline]
    pub(super) fn with<R>(&self, access: impl FnOnce(&mut Record) -> R) -> Option<R> {
        self.lock().as_mut().map(access)
    }

    #[inline]
    pub(super) fn registry(&self) -> &Arc<Registry> {
        &self.page.registry
    }

    pub(super) fn vacate(&self) {
        let _record = self.lock().take();
        let (Pages { all, open, .. }, index) =
            (&mut *self.registry().pages.lock(), self.key / PAGE);
        let Some((_, used)) = all.get_mut(index) else { return };
        if *used == u64::MAX {
            open.push(index);
        }
        *used &= !(1 << (self.key % PAGE));
        // The page that is being filled stays, so that threads which come and go make no new one.
        if *used == 0 && open.last() != Some(&index) {
            all.remove(index);
            if open.len() > 2 * all.len() {
                *open =
                    all.iter().filter(|(_, (_, used))| *used != u64::MAX).map(|it| it.0).collect();
            }
        }
    }
}
