//! Buffers that are lent out only while they hold data.

use std::cell::Cell;
use std::ops::{Deref, DerefMut};
use std::{fmt, io};

/// How many free buffers an OS thread keeps. More are freed.
const MAX_FREE: usize = 16;

/// Bytes in a buffer from this OS thread's pool, to which it returns when dropped.
///
/// [`TcpStream::receive`](crate::net::TcpStream::receive) gives one. Drop it before the next wait,
/// and an idle connection holds no buffer.
pub struct Buffer(Option<Box<Block>>);

#[repr(C)]
struct Block {
    /// First, to share a cache line with a short message.
    len: usize,
    /// The rest of the free list, while the block is in it.
    next: Option<Box<Block>>,
    /// The length of the free list from this block on.
    depth: usize,
    bytes: [u8; Buffer::CAPACITY],
}

std::thread_local! {
    static FREE: Cell<Option<Box<Block>>> = const { Cell::new(None) };
}

impl Buffer {
    /// The most bytes that a buffer holds.
    pub const CAPACITY: usize = 16 * 1024;

    /// Borrows a buffer, and lets `read` write into it and say how many bytes it wrote.
    ///
    /// The space may hold bytes from an earlier use, so `read` must not count any that it left.
    #[inline(always)]
    pub fn fill(read: impl FnOnce(&mut [u8]) -> io::Result<usize>) -> io::Result<Self> {
        let pop = |free: &Cell<Option<Box<Block>>>| {
            let mut block = free.take()?;
            free.set(block.next.take());
            Some(block)
        };
        let mut buffer = Self(FREE.try_with(pop).ok().flatten());
        let block = buffer.0.get_or_insert_with(new_block);
        block.len = read(&mut block.bytes)?.min(Self::CAPACITY);
        Ok(buffer)
    }
}

#[cold]
#[inline(never)]
fn new_block() -> Box<Block> {
    Box::new(Block { len: 0, next: None, depth: 0, bytes: [0; Buffer::CAPACITY] })
}

impl Drop for Buffer {
    #[inline]
    fn drop(&mut self) {
        let Some(mut block) = self.0.take() else { return };
        let _ = FREE.try_with(|free| {
            let rest = free.take();
            block.depth = rest.as_ref().map_or(1, |rest| rest.depth + 1);
            if block.depth > MAX_FREE {
                return free.set(rest);
            }
            // It was `None`, which the compiler cannot know.
            std::mem::forget(std::mem::replace(&mut block.next, rest));
            free.set(Some(block));
        });
    }
}

impl Deref for Buffer {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.0.as_ref().map_or(&[], |block| &block.bytes[..block.len])
    }
}

impl DerefMut for Buffer {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        self.0.as_mut().map_or(&mut [], |block| &mut block.bytes[..block.len])
    }
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl fmt::Debug for Buffer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "b\"{}\"", self.escape_ascii())
    }
}
