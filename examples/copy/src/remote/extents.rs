//! A file without its holes. Chunks, digests and reads all count only the bytes of its extents.

use crate::data::next_extent;
use crate::decide::metadata::Metadata;
use crate::delta::Data;
use crate::run::source_changed;
use crate::stop::Stop;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

/// Beyond this, the smallest holes are taken for data.
pub const MOST_EXTENTS: usize = 1 << 16;
pub const BUFFER: u64 = 256 << 10;

#[derive(Clone)]
pub struct Extents {
    pub ranges: Vec<Range<u64>>,
    /// For each, the bytes of data up to its end.
    totals: Vec<u64>,
}

impl Extents {
    pub fn new(ranges: Vec<Range<u64>>) -> Self {
        let add = |total: &mut u64, range: &Range<u64>| {
            *total += range.end - range.start;
            Some(*total)
        };
        Self { totals: ranges.iter().scan(0, add).collect(), ranges }
    }

    pub fn of(file: &File, metadata: &Metadata) -> Self {
        let (mut ranges, mut offset, mut least_hole) = (Vec::new(), 0, 4096);
        while offset < metadata.size {
            let extent = next_extent(file, metadata, offset);
            offset = extent.end;
            ranges.extend(Some(extent).filter(|extent| !extent.is_empty()));
            while ranges.len() > MOST_EXTENTS {
                least_hole *= 2;
                ranges.dedup_by(|next, last| {
                    let is_joined = next.start - last.end < least_hole;
                    last.end = if is_joined { next.end } else { last.end };
                    is_joined
                });
            }
        }
        Self::new(ranges)
    }

    pub fn size(&self) -> u64 {
        self.totals.last().copied().unwrap_or(0)
    }

    /// How many bytes of data come before `offset` of the file.
    pub fn before(&self, offset: u64) -> u64 {
        self.ranges.iter().map(|range| offset.clamp(range.start, range.end) - range.start).sum()
    }

    /// Where in the file `length` bytes from `start` are, each part with its place among them.
    pub fn locate(&self, start: u64, length: usize) -> impl Iterator<Item = (u64, Range<usize>)> {
        let (first, end) = (self.totals.partition_point(|&it| it <= start), start + length as u64);
        self.ranges[first..].iter().zip(&self.totals[first..]).map_while(move |(range, &total)| {
            let (from, to) = (start.max(total - (range.end - range.start)), end.min(total));
            (from < to).then(|| {
                (range.end - (total - from), (from - start) as usize..(to - start) as usize)
            })
        })
    }

    pub fn read(&self, file: &File, buffer: &mut [u8], start: u64) -> io::Result<()> {
        self.locate(start, buffer.len())
            .try_for_each(|(offset, part)| file.read_exact_at(&mut buffer[part], offset))
    }

    /// Hashes the first `length` bytes.
    pub fn hash(&self, file: &File, length: u64, stop: &Stop) -> io::Result<blake3::Hasher> {
        let (mut hasher, mut buffer) = (blake3::Hasher::new(), Vec::new());
        for start in (0..length).step_by(BUFFER as usize) {
            stop.check()?;
            buffer.resize((length - start).min(BUFFER) as usize, 0);
            self.read(file, &mut buffer, start)?;
            hasher.update(&buffer);
        }
        Ok(hasher)
    }
}

/// An open file, as the bytes of its extents.
pub struct Packed {
    pub file: Arc<File>,
    pub extents: Extents,
    pub stop: Stop,
}

impl Data for Packed {
    fn size(&self) -> u64 {
        self.extents.size()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.stop.check()?;
        self.extents.read(&self.file, buffer, offset).map_err(shortened)
    }
}

/// For an error of reading the source.
pub fn shortened(error: io::Error) -> io::Error {
    if error.kind() == ErrorKind::UnexpectedEof { source_changed() } else { error }
}
