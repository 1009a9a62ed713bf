//! A slab that gives its memory back: a page is freed as soon as its last entry is.

use slab::Slab;
use std::ops::{Index, IndexMut};

const PAGE: usize = 512;

pub(super) struct PagedSlab<T> {
    pages: Vec<Slab<T>>,
    /// Exactly the pages that are not full. The last is filled first, and is kept even when empty.
    open: Vec<usize>,
    len: usize,
}

impl<T> PagedSlab<T> {
    pub(super) fn new() -> Self {
        Self { pages: Vec::new(), open: Vec::new(), len: 0 }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub(super) fn insert(&mut self, value: T) -> u32 {
        let number = self.open.pop().unwrap_or_else(|| {
            self.pages.push(Slab::new());
            self.pages.len() - 1
        });
        let page = &mut self.pages[number];
        if page.capacity() == 0 {
            page.reserve_exact(PAGE);
        }
        let index = number * PAGE + page.insert(value);
        if page.len() < PAGE {
            self.open.push(number);
        }
        self.len += 1;
        u32::try_from(index).expect("over 4 billion timers or sockets on one worker")
    }

    pub(super) fn remove(&mut self, index: u32) -> Option<T> {
        let number = index as usize / PAGE;
        let page = self.pages.get_mut(number)?;
        let value = page.try_remove(index as usize % PAGE)?;
        self.len -= 1;
        if page.len() == PAGE - 1 {
            if let Some(&previous) = self.open.last() {
                self.free_if_empty(previous);
            }
            self.open.push(number);
        } else if self.open.last() != Some(&number) {
            self.free_if_empty(number);
        }
        Some(value)
    }

    pub(super) fn get(&self, index: u32) -> Option<&T> {
        self.pages.get(index as usize / PAGE)?.get(index as usize % PAGE)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (u32, &T)> {
        self.pages.iter().enumerate().flat_map(|(number, page)| {
            page.iter().map(move |(slot, value)| ((number * PAGE + slot) as u32, value))
        })
    }

    fn free_if_empty(&mut self, number: usize) {
        if self.pages[number].is_empty() {
            self.pages[number] = Slab::new();
        }
    }
}

impl<T> Index<u32> for PagedSlab<T> {
    type Output = T;

    fn index(&self, index: u32) -> &T {
        &self.pages[index as usize / PAGE][index as usize % PAGE]
    }
}

impl<T> IndexMut<u32> for PagedSlab<T> {
    fn index_mut(&mut self, index: u32) -> &mut T {
        &mut self.pages[index as usize / PAGE][index as usize % PAGE]
    }
}

/// An index into a slab, with a serial number that tells the entry from later ones in its place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Key {
    pub(super) index: u32,
    pub(super) serial: u32,
}

impl From<Key> for u64 {
    fn from(key: Key) -> Self {
        Self::from(key.serial) << 32 | Self::from(key.index)
    }
}

impl From<u64> for Key {
    fn from(bits: u64) -> Self {
        Self { index: bits as u32, serial: (bits >> 32) as u32 }
    }
}
