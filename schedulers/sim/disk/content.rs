//! The bytes of one file, and what a crash leaves of those that were not synced.

use super::super::chooser::Chooser;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

pub(super) const BLOCK: u64 = 4096;
/// What a disk writes whole or not at all.
pub(super) const SECTOR: usize = 512;

type Block = [u8; BLOCK as usize];
static ZEROS: Block = [0; BLOCK as usize];

#[derive(Clone, Default)]
pub(super) struct Content {
    /// By index. Holes, and the bytes past `len`, are zeros.
    blocks: BTreeMap<u64, Arc<Block>>,
    len: u64,
    unsynced: Option<Unsynced>,
}

/// What has changed since the last sync.
#[derive(Clone)]
struct Unsynced {
    synced_len: u64,
    least_len: u64,
    /// The blocks that have changed, as they were.
    synced_blocks: BTreeMap<u64, Option<Arc<Block>>>,
}

/// The blocks that hold `len` bytes from `offset`, each with its part of them.
fn parts(mut offset: u64, len: usize) -> impl Iterator<Item = (u64, Range<usize>)> {
    let end = offset + len as u64;
    std::iter::from_fn(move || {
        let (index, start) = (offset / BLOCK, offset % BLOCK);
        let count = Some((BLOCK - start).min(end - offset)).filter(|&count| count > 0)?;
        offset += count;
        Some((index, start as usize..(start + count) as usize))
    })
}

impl Content {
    pub(super) fn len(&self) -> u64 {
        self.len
    }

    pub(super) fn blocks(&self) -> u64 {
        self.blocks.len() as u64
    }

    /// How many more blocks a write would take.
    pub(super) fn blocks_needed(&self, offset: u64, len: usize) -> u64 {
        parts(offset, len).filter(|(index, _)| !self.blocks.contains_key(index)).count() as u64
    }

    pub(super) fn read(&self, buffer: &mut [u8], offset: u64) -> usize {
        let len = self.len.saturating_sub(offset).min(buffer.len() as u64) as usize;
        parts(offset, len).fold(0, |count, (index, part)| {
            let bytes = &self.blocks.get(&index).map_or(&ZEROS, |block| block)[part];
            buffer[count..][..bytes.len()].copy_from_slice(bytes);
            count + bytes.len()
        })
    }

    /// Writes as much as fits with `free` more blocks, and returns how much that was.
    pub(super) fn write(&mut self, bytes: &[u8], offset: u64, mut free: u64) -> usize {
        let mut count = 0;
        for (index, part) in parts(offset, bytes.len()) {
            let Some(left) = free.checked_sub((!self.blocks.contains_key(&index)).into()) else {
                break;
            };
            let len = part.len();
            self.block_mut(index)[part].copy_from_slice(&bytes[count..][..len]);
            (free, count) = (left, count + len);
            self.len = self.len.max(offset + count as u64);
        }
        count
    }

    pub(super) fn set_len(&mut self, len: u64) {
        let cut = self.blocks.split_off(&len.div_ceil(BLOCK));
        let unsynced = self.unsynced();
        unsynced.least_len = unsynced.least_len.min(len);
        for (index, block) in cut {
            // A block that was made since the sync is forgotten, so the record stays bounded.
            if unsynced.synced_blocks.entry(index).or_insert(Some(block)).is_none() {
                unsynced.synced_blocks.remove(&index);
            }
        }
        if len < self.len && self.blocks.contains_key(&(len / BLOCK)) {
            self.block_mut(len / BLOCK)[(len % BLOCK) as usize..].fill(0);
        }
        self.len = len;
    }

    pub(super) fn sync(&mut self) {
        self.unsynced = None;
    }

    pub(super) fn crash(&mut self, chooser: &mut Chooser) {
        let Some(unsynced) = self.unsynced.take() else { return };
        match chooser.one_of(5) {
            0 => {}
            1 => self.undo(unsynced),
            2 => self.set_len(unsynced.least_len),
            3 => self.set_len(self.len - chooser.up_to(self.len - unsynced.least_len)),
            _ => self.tear(&unsynced, chooser),
        }
        self.sync();
    }

    fn undo(&mut self, unsynced: Unsynced) {
        self.len = unsynced.synced_len;
        for (index, block) in unsynced.synced_blocks {
            match block {
                Some(block) => self.blocks.insert(index, block),
                None => self.blocks.remove(&index),
            };
        }
    }

    /// The size is the new one, but each sector that changed is either new or old.
    fn tear(&mut self, unsynced: &Unsynced, chooser: &mut Chooser) {
        for (&index, old) in &unsynced.synced_blocks {
            let Some(new) = self.blocks.get_mut(&index) else { continue };
            let mut old = *old.as_deref().unwrap_or(&ZEROS);
            // What was cut off does not come back in the middle of later writes.
            old[unsynced.least_len.saturating_sub(index * BLOCK).min(BLOCK) as usize..].fill(0);
            for (new, old) in Arc::make_mut(new).chunks_mut(SECTOR).zip(old.chunks(SECTOR)) {
                if new != old && chooser.one_of(2) == 1 {
                    new.copy_from_slice(old);
                }
            }
        }
    }

    fn unsynced(&mut self) -> &mut Unsynced {
        let (synced_len, least_len, synced_blocks) = (self.len, self.len, BTreeMap::new());
        self.unsynced.get_or_insert(Unsynced { synced_len, least_len, synced_blocks })
    }

    fn block_mut(&mut self, index: u64) -> &mut Block {
        let old = self.blocks.get(&index).cloned();
        self.unsynced().synced_blocks.entry(index).or_insert(old);
        Arc::make_mut(self.blocks.entry(index).or_insert_with(|| Arc::new(ZEROS)))
    }
}
