use std::fmt;
use std::ops::{Deref, DerefMut, Range};

/// Bytes that an operation can own, so that the kernel can use them without a copy.
pub struct OwnedBuffer {
    storage: Vec<u8>,
    window: Range<usize>,
}

impl OwnedBuffer {
    /// The alignment that suits direct I/O on any usual device, for addresses, lengths and offsets.
    pub const ALIGNMENT: usize = 4096;

    /// `len` zeros, at an address that is a multiple of [`ALIGNMENT`](Self::ALIGNMENT).
    pub fn aligned(len: usize) -> Self {
        let storage = vec![0; len.saturating_add(Self::ALIGNMENT - 1)];
        let start = storage.as_ptr().addr().wrapping_neg() % Self::ALIGNMENT;
        Self { storage, window: start..start + len }
    }

    /// Shortens it to at most `len` bytes.
    pub fn truncate(&mut self, len: usize) {
        self.window.end = self.window.start + self.window.len().min(len);
    }
}

impl From<Vec<u8>> for OwnedBuffer {
    fn from(bytes: Vec<u8>) -> Self {
        Self { window: 0..bytes.len(), storage: bytes }
    }
}

impl From<OwnedBuffer> for Vec<u8> {
    fn from(OwnedBuffer { mut storage, window }: OwnedBuffer) -> Self {
        storage.truncate(window.end);
        storage.drain(..window.start);
        storage
    }
}

impl Deref for OwnedBuffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.storage[self.window.clone()]
    }
}

impl DerefMut for OwnedBuffer {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.storage[self.window.clone()]
    }
}

impl AsRef<[u8]> for OwnedBuffer {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl AsMut<[u8]> for OwnedBuffer {
    fn as_mut(&mut self) -> &mut [u8] {
        self
    }
}

impl fmt::Debug for OwnedBuffer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OwnedBuffer").field("len", &self.window.len()).finish()
    }
}
