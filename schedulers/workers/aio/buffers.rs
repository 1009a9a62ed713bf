//! A ring of provided buffers. The kernel picks one when data arrives, so an idle socket holds
//! none.

#![allow(unsafe_code)]

use io_uring::IoUring;
use io_uring::types::BufRingEntry;
use rustix::mm::{MapFlags, ProtFlags, mmap_anonymous, munmap};
use std::io;

pub(super) const GROUP: u16 = 0;
const BUFFER_SIZE: usize = 4096;
/// The list must start on a page, of whatever size the kernel's are.
const LARGEST_PAGE: usize = 256 * 1024;

/// One mapping: the buffers, then the ring that lists the free ones.
///
/// A buffer is the kernel's from when it is listed until a completion names it. It is then read and
/// listed again within [`consume`](Self::consume), so no slow reader can keep one from the others.
pub(super) struct Buffers {
    mapping: *mut u8,
    count: u16,
    tail: u16,
}

impl Buffers {
    /// # Safety
    /// The result must not be dropped while a request of `ring` may still pick a buffer.
    pub(super) unsafe fn register(ring: &IoUring, count: u16) -> io::Result<Self> {
        let (len, access) = (Self::mapping_len(count), ProtFlags::READ | ProtFlags::WRITE);
        // SAFETY: a new mapping, at an address of the kernel's choice.
        let mapping =
            unsafe { mmap_anonymous(std::ptr::null_mut(), len, access, MapFlags::PRIVATE)? };
        let mut buffers = Self { mapping: mapping.cast(), count, tail: 0 };
        let list = buffers.list().expose_provenance() as u64;
        // SAFETY: the list is page-aligned and has `count` entries, and the caller keeps it mapped.
        unsafe { ring.submitter().register_buf_ring_with_flags(list, count, GROUP, 0)? };
        (0..count).for_each(|id| buffers.provide(id));
        Ok(buffers)
    }

    /// Shows `read` the bytes that the kernel put in a buffer, and gives the buffer back.
    ///
    /// # Safety
    /// A completion has just named the buffer and the length.
    pub(super) unsafe fn consume<R>(
        &mut self,
        id: u16,
        len: usize,
        read: impl FnOnce(&[u8]) -> R,
    ) -> R {
        assert!(
            id < self.count && len <= BUFFER_SIZE,
            "the kernel named a buffer that is not ours"
        );
        // SAFETY: within the mapping, and the kernel has let go of the buffer.
        let result = read(unsafe { std::slice::from_raw_parts(self.buffer(id), len) });
        self.provide(id);
        result
    }

    fn provide(&mut self, id: u16) {
        // SAFETY: within the list. The kernel does not read an entry past the tail, and there is
        // one, since this buffer is not listed. The first entry holds the tail, which the setters
        // leave alone.
        unsafe {
            let entry = &mut *self.list().add(usize::from(self.tail % self.count));
            entry.set_addr(self.buffer(id).expose_provenance() as u64);
            entry.set_len(BUFFER_SIZE as u32);
            entry.set_bid(id);
            self.tail = self.tail.wrapping_add(1);
            BufRingEntry::publish_tail(self.list(), self.tail);
        }
    }

    fn buffer(&self, id: u16) -> *mut u8 {
        self.mapping.wrapping_add(usize::from(id) * BUFFER_SIZE)
    }

    fn list(&self) -> *mut BufRingEntry {
        self.mapping.wrapping_add(Self::list_offset(self.count)).cast()
    }

    fn list_offset(count: u16) -> usize {
        (usize::from(count) * BUFFER_SIZE).next_multiple_of(LARGEST_PAGE)
    }

    fn mapping_len(count: u16) -> usize {
        Self::list_offset(count) + usize::from(count) * size_of::<BufRingEntry>()
    }
}

impl Drop for Buffers {
    fn drop(&mut self) {
        // SAFETY: our own mapping, which no request uses, by the contract of `register`.
        let _ = unsafe { munmap(self.mapping.cast(), Self::mapping_len(self.count)) };
    }
}
