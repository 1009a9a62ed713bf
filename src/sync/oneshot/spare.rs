//! Each OS thread keeps the block of the last channel that ended on it, for the next that it makes.
//! A request and its reply then cost no call of the allocator, which would be half of their work.

#![allow(unsafe_code)]

use std::alloc::{Layout, dealloc};
use std::cell::Cell;
use std::ptr::NonNull;

/// Larger blocks are not kept.
const MAX_BYTES: usize = 512;

/// Memory from the global allocator, which holds no value.
struct Block(NonNull<u8>, Layout);

std::thread_local!(static SPARE: Cell<Option<Block>> = const { Cell::new(None) });

impl Drop for Block {
    fn drop(&mut self) {
        // SAFETY: it was allocated with this layout, and nothing else points to it.
        unsafe { dealloc(self.0.as_ptr(), self.1) }
    }
}

/// Moves `value` to the heap.
#[inline]
pub(super) fn allocate<T>(value: T) -> NonNull<T> {
    const { assert!(size_of::<T>() > 0) };
    let spare = SPARE.try_with(Cell::take).ok().flatten();
    let pointer: NonNull<T> = match spare.filter(|block| block.1 == Layout::new::<T>()) {
        Some(block) => std::mem::ManuallyDrop::new(block).0.cast(),
        None => NonNull::from(Box::leak(Box::<T>::new_uninit())).cast(),
    };
    // SAFETY: the memory is unused, and has the layout of `T`.
    unsafe { pointer.write(value) };
    pointer
}

/// # Safety
/// `pointer` is from [`allocate`], and is not used again.
#[inline]
pub(super) unsafe fn free<T>(pointer: NonNull<T>) {
    // SAFETY: by the contract.
    unsafe { pointer.drop_in_place() };
    let block = Block(pointer.cast(), Layout::new::<T>());
    if size_of::<T>() <= MAX_BYTES {
        let _ = SPARE.try_with(|spare| spare.set(Some(block)));
    }
}
