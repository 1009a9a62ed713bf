//! Buffers for data that is read from the disk.

use crate::lock;
use std::ops::Deref;
use std::sync::Mutex;

/// How many free buffers are kept.
const MAX_FREE: usize = 16;

static FREE: Mutex<Vec<Vec<u8>>> = Mutex::new(Vec::new());

/// Bytes in a buffer that is used again after them. Mapping and zeroing a new one for each read
/// would cost about as much as a copy.
pub(crate) struct Chunk(pub(super) Vec<u8>);

impl Chunk {
    /// The bytes may be those of an earlier use, so all must be overwritten.
    pub(super) fn of_len(len: usize) -> Self {
        let mut bytes = lock(&FREE).pop().unwrap_or_default();
        bytes.resize(len, 0);
        Self(bytes)
    }
}

impl Deref for Chunk {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl Drop for Chunk {
    fn drop(&mut self) {
        let mut free = lock(&FREE);
        if free.len() < MAX_FREE {
            free.push(std::mem::take(&mut self.0));
        }
    }
}
