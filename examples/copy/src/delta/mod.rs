//! Differential copying: which parts of a file can be taken from files that the receiver has.
//!
//! The sender cuts its file into chunks where the content says so, and groups their signatures in
//! the same way, level upon level. The receiver does so with its own files, the *bases*, and asks
//! for a lower level only where a signature is unknown to it. Nothing here touches a file system
//! or a link.

pub mod chunk;
pub mod recipe;
pub mod sketch;
pub mod tree;

#[cfg(test)]
mod tests;

use std::io;

/// Bytes that can be read at any offset.
pub trait Data {
    fn size(&self) -> u64;

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()>;
}

/// Several files, one after another.
impl<D: Data> Data for [D] {
    fn size(&self) -> u64 {
        self.iter().map(D::size).sum()
    }

    fn read_exact_at(&self, mut buffer: &mut [u8], mut offset: u64) -> io::Result<()> {
        for part in self {
            let length = part.size().saturating_sub(offset).min(buffer.len() as u64);
            let (here, rest) = buffer.split_at_mut(length as usize);
            if !here.is_empty() {
                part.read_exact_at(here, offset)?;
            }
            (buffer, offset) = (rest, offset.saturating_sub(part.size()));
        }
        if buffer.is_empty() { Ok(()) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
    }
}
