//! A file's signatures, and the signatures of those, up to a level that is small enough to send.

use super::Data;
use super::chunk::{self, Chunk, FINEST, Grouper};
use std::io;
use std::ops::Range;

/// Leaves grow with the file, so that memory does not. Cuts below them are made on request.
pub const MOST_LEAVES: u64 = 1 << 16;
const SMALLEST_LEAF: u64 = 2 * FINEST;
const FAN_OUT: u64 = 12;
const WIDEST_TOP: usize = 48;
pub const SAMPLES: usize = 24;

/// The average size of a leaf, for a file of `size` bytes.
pub fn leaf_size(size: u64) -> u64 {
    size.div_ceil(MOST_LEAVES).next_power_of_two().max(SMALLEST_LEAF)
}

/// Which chunks of a range are meant.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Grain {
    /// Those of the tree, whose leaves are level 0.
    Level(u8),
    /// Those that cutting the range by itself gives, at this average size.
    Size(u64),
}

/// What the sender says of a file first.
#[derive(Clone, Debug)]
pub struct Outline {
    pub level: u8,
    pub top: Vec<Chunk>,
    /// The hashes of leaves from all over the file, which show whether a basis is of any use.
    pub samples: Vec<u64>,
}

pub struct Tree {
    /// The leaves are first.
    levels: Vec<Vec<Chunk>>,
}

impl Tree {
    /// `seen` is shown each byte of `range` once, in order.
    pub fn new(
        data: &(impl Data + ?Sized),
        range: Range<u64>,
        leaf_size: u64,
        seen: impl FnMut(&[u8]),
    ) -> io::Result<Self> {
        let mut leaves = Vec::new();
        chunk::cut(data, range, leaf_size, &mut leaves, seen)?;
        let mut levels = vec![leaves];
        // A basis needs its highest levels too, since the sender's file may be the larger.
        while let Some(below) = levels.last().filter(|below| below.len() > 1) {
            let mut groups = Grouper::new(FAN_OUT);
            let mut level: Vec<_> = below.iter().filter_map(|&chunk| groups.push(chunk)).collect();
            level.extend(groups.finish());
            levels.push(level);
        }
        Ok(Self { levels })
    }

    pub fn outline(&self) -> Outline {
        let level = self.levels.iter().take_while(|level| level.len() > WIDEST_TOP).count();
        let leaves = &self.levels[0];
        let step = leaves.len().div_ceil(SAMPLES).max(1);
        let samples = leaves.iter().skip(step / 2).step_by(step).map(|leaf| leaf.hash).collect();
        Outline { level: level as u8, top: self.levels[level].clone(), samples }
    }

    /// The chunks of `level` that start in `range`.
    pub fn chunks(&self, level: u8, range: &Range<u64>) -> &[Chunk] {
        let chunks = self.levels.get(usize::from(level)).map_or(&[][..], Vec::as_slice);
        let chunks = &chunks[chunks.partition_point(|chunk| chunk.offset < range.start)..];
        &chunks[..chunks.partition_point(|chunk| chunk.offset < range.end)]
    }

    pub fn into_chunks(self) -> impl Iterator<Item = Chunk> {
        self.levels.into_iter().flatten()
    }
}
