//! Where the files lie among the pieces.

use crate::invalid;
use std::io;
use std::ops::Range;
use std::path::PathBuf;

const MAX_PIECES: u64 = 1 << 21;
const MAX_FILES: usize = 1_000_000;
/// Each path repeats its folders, so together they can be far longer than the torrent file.
const MAX_PATH_BYTES: usize = 256 << 20;

/// A torrent's bytes, as one run. What no file covers is padding, and reads as zeros.
#[derive(Debug)]
pub(crate) struct Layout {
    pub(crate) piece_len: u64,
    pub(crate) len: u64,
    /// In order. Empty files, links and padding files are left out.
    pub(crate) files: Vec<FileEntry>,
    path_bytes: usize,
}

#[derive(Debug)]
pub(crate) struct FileEntry {
    /// From the data folder.
    pub(crate) path: PathBuf,
    pub(crate) range: Range<u64>,
}

/// The part of a range that is in one file.
#[derive(Debug)]
pub(crate) struct Span {
    pub(crate) file: usize,
    pub(crate) file_offset: u64,
    /// Among the torrent's bytes.
    pub(crate) range: Range<u64>,
}

impl Span {
    pub(crate) fn len(&self) -> u64 {
        self.range.end - self.range.start
    }
}

impl Layout {
    pub(super) fn new(piece_len: u64) -> Self {
        Self { piece_len, len: 0, files: Vec::new(), path_bytes: 0 }
    }

    pub(super) fn add_file(&mut self, path: PathBuf, len: u64) -> io::Result<()> {
        let range = self.grow(len)?;
        self.path_bytes += path.as_os_str().len();
        if self.files.len() == MAX_FILES || self.path_bytes > MAX_PATH_BYTES {
            return Err(invalid("it has more than 1,000,000 files, or 256 MiB of paths"));
        }
        if len > 0 {
            self.files.push(FileEntry { path, range });
        }
        Ok(())
    }

    pub(super) fn add_padding(&mut self, len: u64) -> io::Result<()> {
        self.grow(len)?;
        // Or a small torrent file could have terabytes of zeros hashed.
        if self.len - self.files.last().map_or(0, |file| file.range.end) > self.piece_len {
            return Err(invalid("it has padding that is longer than a piece"));
        }
        Ok(())
    }

    fn grow(&mut self, len: u64) -> io::Result<Range<u64>> {
        let start = self.len;
        self.len = start.saturating_add(len);
        if self.len.div_ceil(self.piece_len) > MAX_PIECES {
            return Err(invalid(format!("it has more than {MAX_PIECES} pieces")));
        }
        Ok(start..self.len)
    }

    pub(super) fn has_same_places(&self, other: &Self) -> bool {
        let theirs = other.files.iter().map(|file| &file.range);
        self.piece_count() == other.piece_count()
            && self.files.iter().map(|file| &file.range).eq(theirs)
    }

    pub(crate) fn piece_count(&self) -> u32 {
        self.len.div_ceil(self.piece_len) as u32
    }

    pub(crate) fn bytes_of(&self, pieces: Range<u32>) -> Range<u64> {
        let start_of = |piece: u32| (u64::from(piece) * self.piece_len).min(self.len);
        start_of(pieces.start)..start_of(pieces.end)
    }

    /// The pieces that have any of these bytes.
    pub(crate) fn pieces_of(&self, bytes: &Range<u64>) -> Range<u32> {
        (bytes.start / self.piece_len) as u32..bytes.end.div_ceil(self.piece_len) as u32
    }

    pub(crate) fn spans(&self, bytes: Range<u64>) -> impl Iterator<Item = Span> {
        let first = self.files.partition_point(|file| file.range.end <= bytes.start);
        (first..).zip(&self.files[first..]).map_while(move |(file, entry)| {
            let range = entry.range.start.max(bytes.start)..entry.range.end.min(bytes.end);
            let file_offset = range.start - entry.range.start;
            (!range.is_empty()).then_some(Span { file, file_offset, range })
        })
    }
}
