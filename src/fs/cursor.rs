//! The blocking calls on an open file's own cursor.
//!
//! A read moves the cursor even if its future has been dropped. So its bytes are kept for the next
//! read, and in a file with offsets they are given back before a write or a seek.

use super::operations::uninterrupted;
use super::{MAX_COPY, OwnedBuffer};
use crate::world::OpenFile;
use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, SeekFrom};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// The most that one call on a file without offsets moves, which is what a pipe holds.
const MAX_STREAMED: usize = 64 * 1024;

pub(super) struct Cursor {
    file: Arc<dyn OpenFile>,
    /// Held across each call on a file with offsets. Without them, a read must not hold up a write.
    turn: Option<Mutex<()>>,
    /// Never held across a call, so a worker may lock it.
    unread: Mutex<Unread>,
}

#[derive(Default)]
struct Unread {
    bytes: VecDeque<u8>,
    /// The end of the stream or an error, which a terminal or a device may report only once.
    end: Option<io::Result<()>>,
    /// A read has been asked for, and neither made nor called off.
    is_expected: bool,
}

impl Cursor {
    pub(super) fn new(file: &Arc<dyn OpenFile>, has_offsets: bool) -> Self {
        let turn = has_offsets.then(Mutex::default);
        Self { file: Arc::clone(file), turn, unread: Mutex::default() }
    }

    pub(super) fn file(&self) -> &Arc<dyn OpenFile> {
        &self.file
    }

    pub(super) fn has_offsets(&self) -> bool {
        self.turn.is_some()
    }

    /// Whether a read has left something, or may yet.
    pub(super) fn has_unread(&self) -> bool {
        let unread = lock(&self.unread);
        unread.is_expected || unread.end.is_some() || !unread.bytes.is_empty()
    }

    /// Allows one [`fill`](Self::fill), unless a write or a seek comes first.
    pub(super) fn expect_read(&self) {
        lock(&self.unread).is_expected = true;
    }

    /// What earlier reads have left, if anything. It does not block.
    pub(super) fn take(&self, buffer: &mut [u8]) -> Option<io::Result<usize>> {
        let mut unread = lock(&self.unread);
        if unread.bytes.is_empty() {
            return unread.end.take().map(|end| end.map(|()| 0));
        }
        Some(unread.bytes.read(buffer))
    }

    /// Reads at most `len` bytes for [`take`](Self::take), and returns how many.
    pub(super) fn fill(&self, len: usize) -> usize {
        let (_turn, mut bytes) = (self.turn.as_ref().map(lock), self.buffer_for(len));
        if !lock(&self.unread).is_expected {
            return 0;
        }
        let read = self.file.read_stream(&mut bytes);
        let mut unread = lock(&self.unread);
        unread.is_expected = false;
        match read {
            Ok(count @ 1..) => {
                bytes.truncate(count);
                unread.bytes.extend(&*bytes);
                return bytes.len();
            }
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            end => unread.end = Some(end.map(drop)),
        }
        0
    }

    pub(super) fn write(&self, bytes: &[u8]) -> io::Result<usize> {
        let _turn = self.give_back()?;
        uninterrupted(|| self.file.write_stream(bytes)).map(|count| count.min(bytes.len()))
    }

    pub(super) fn seek(&self, to: SeekFrom) -> io::Result<u64> {
        let _turn = self.give_back()?;
        self.file.seek(to)
    }

    /// As much of `bytes` as one write takes.
    pub(super) fn copy_of(&self, bytes: &[u8]) -> OwnedBuffer {
        let mut owned = self.buffer_for(bytes.len());
        let len = owned.len();
        owned.copy_from_slice(&bytes[..len]);
        owned
    }

    /// Aligned if its length would suit direct I/O.
    fn buffer_for(&self, len: usize) -> OwnedBuffer {
        let len = len.min(if self.has_offsets() { MAX_COPY } else { MAX_STREAMED });
        if len.is_multiple_of(512) { OwnedBuffer::aligned(len) } else { vec![0; len].into() }
    }

    /// Takes the turn, and moves the cursor back over what has been read and not taken.
    fn give_back(&self) -> io::Result<Option<MutexGuard<'_, ()>>> {
        let Some(turn) = self.turn.as_ref().map(lock) else { return Ok(None) };
        let count = std::mem::take(&mut *lock(&self.unread)).bytes.len();
        if count > 0 {
            self.file.seek(SeekFrom::Current(-(count as i64)))?;
        }
        Ok(Some(turn))
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
