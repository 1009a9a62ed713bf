//! Buffers that are lent out only while they hold data.

use std::cell::RefCell;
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
    bytes: [u8; Buffer::CAPACITY],
}

std::thread_local! {
    static FREE: RefCell<Vec<Box<Block>>> = const { RefCell::new(Vec::new()) };
}

impl Buffer {
    /// The most bytes that a buffer holds.
    pub const CAPACITY: usize = 16 * 1024;

    /// Borrows a buffer, and lets `read` write into it and say how many bytes it wrote.
    ///
    /// The space may hold bytes from an earlier use, so `read` must not count any that it left.
    #[inline(always)]
    pub fn fill(read: impl FnOnce(&mut [u8]) -> io::Result<usize>) -> io::Result<Self> {
        let free = FREE.try_with(|free| free.borrow_mut().pop()).ok().flatten();
        let mut buffer = Self(free);
        let block = buffer.0.get_or_insert_with(new_block);
        block.len = read(&mut block.bytes)?.min(Self::CAPACITY);
        Ok(buffer)
    }
}

#[cold]
#[inline(never)]
fn new_block() -> Box<Block> {
    Box::new(Block { len: 0, bytes: [0; Buffer::CAPACITY] })
}

impl Drop for Buffer {
    #[inline]
    fn drop(&mut self) {
        let _ = FREE.try_with(|free| {
            let mut free = free.borrow_mut();
            if free.len() < MAX_FREE {
                free.extend(self.0.take());
            }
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
