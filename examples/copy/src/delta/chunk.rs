//! Content-defined chunks. An insertion moves only the cuts that are next to it.
//!
//! Both sides must cut alike, so a change to this file needs a new version of the protocol.

use super::Data;
use fastcdc::v2020::{AVERAGE_MIN, FastCDC};
use std::io;
use std::ops::Range;

/// A false match takes the length as well, and only makes the file be sent whole.
pub const HASH_BYTES: usize = 6;
/// The smallest average size of a chunk.
pub const FINEST: u64 = AVERAGE_MIN as u64;
/// Chunks that are to be larger are groups of these, so no buffer grows with the file.
const COARSEST_CUT: u64 = 32 << 10;
const BUFFER: u64 = 256 << 10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Chunk {
    pub offset: u64,
    pub length: u64,
    pub hash: u64,
}

impl Chunk {
    pub fn range(&self) -> Range<u64> {
        self.offset..self.offset + self.length
    }
}

fn shorten(hash: blake3::Hash) -> u64 {
    let mut bytes = [0; 8];
    bytes[..HASH_BYTES].copy_from_slice(&hash.as_bytes()[..HASH_BYTES]);
    u64::from_le_bytes(bytes)
}

/// Appends the chunks of `range`, whose `average` size is a power of two from [`FINEST`] up.
/// `seen` is shown each byte once, in order.
pub fn cut(
    data: &(impl Data + ?Sized),
    range: Range<u64>,
    average: u64,
    chunks: &mut Vec<Chunk>,
    mut seen: impl FnMut(&[u8]),
) -> io::Result<()> {
    let size = average.min(COARSEST_CUT) as usize;
    let (shortest, longest) = (size / 4, size * 4);
    let mut groups = Grouper::new(average / size as u64);
    let (mut buffer, mut offset) = (Vec::new(), range.start);
    while offset < range.end {
        let kept = buffer.len();
        buffer.resize((range.end - offset).min(BUFFER) as usize, 0);
        data.read_exact_at(&mut buffer[kept..], offset + kept as u64)?;
        seen(&buffer[kept..]);
        let is_last = offset + buffer.len() as u64 == range.end;
        let (cutter, mut start) = (FastCDC::new(&buffer, shortest, size, longest), 0);
        // The end of the buffer must not make a cut.
        while buffer.len() - start >= if is_last { 1 } else { longest } {
            let (_, mut end) = cutter.cut(start, buffer.len() - start);
            if end - start == longest {
                end = start + fallback_cut(&buffer[start..end]);
            }
            let (length, hash) = ((end - start) as u64, shorten(blake3::hash(&buffer[start..end])));
            chunks.extend(groups.push(Chunk { offset, length, hash }));
            (start, offset) = (end, offset + length);
        }
        buffer.drain(..start);
    }
    chunks.extend(groups.finish());
    Ok(())
}

/// Where to cut `bytes`, in which FastCDC has found no cut: at the last peak of a rolling hash in
/// their second half. Data with a short period often has no cut at all, and chunks of a fixed
/// length would stay out of step for ever after an insertion.
fn fallback_cut(bytes: &[u8]) -> usize {
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
    // A byte has left the hash after this many shifts.
    const WINDOW: usize = u64::BITS as usize;
    // Runs of one byte are common, and every cut in them is as good as the last.
    if bytes[1..] == bytes[..bytes.len() - 1] {
        return bytes.len();
    }
    let roll = |hash: u64, &byte: &u8| (hash << 1).wrapping_add(ODD.wrapping_mul(byte.into()));
    let half = bytes.len() / 2;
    let mut hash = bytes[half - WINDOW..half].iter().fold(0, roll);
    let (mut peak, mut cut) = (0, bytes.len());
    for (end, byte) in (half + 1..).zip(&bytes[half..]) {
        hash = roll(hash, byte);
        if hash >= peak {
            (peak, cut) = (hash, end);
        }
    }
    cut
}

/// Joins runs of chunks into larger chunks. A run ends at a chunk whose hash says so.
pub struct Grouper {
    average: u64,
    count: u64,
    range: Range<u64>,
    hashes: blake3::Hasher,
}

impl Grouper {
    pub fn new(average: u64) -> Self {
        Self { average, count: 0, range: 0..0, hashes: blake3::Hasher::new() }
    }

    /// Returns the group, if `chunk` is its last.
    pub fn push(&mut self, chunk: Chunk) -> Option<Chunk> {
        if self.average == 1 {
            return Some(chunk);
        }
        if self.count == 0 {
            self.range.start = chunk.offset;
        }
        (self.count, self.range.end) = (self.count + 1, chunk.range().end);
        self.hashes.update(&chunk.hash.to_le_bytes());
        // With two at least, each level is smaller than the last, even if all chunks are alike.
        let ends = self.count >= 2 && chunk.hash.is_multiple_of(self.average - 1);
        if ends || self.count == 4 * self.average { self.finish() } else { None }
    }

    pub fn finish(&mut self) -> Option<Chunk> {
        (std::mem::take(&mut self.count) > 0).then(|| {
            let hash = shorten(self.hashes.finalize());
            self.hashes.reset();
            Chunk { offset: self.range.start, length: self.range.end - self.range.start, hash }
        })
    }
}
