//! An owner or a box in one word, so that a queue of threads costs a word for each.

use super::Owner;
use super::header::FramePtr;
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;

/// A frame's address, or that of a `Box<T>` plus one. Both are aligned, so the low bit tells which.
pub(crate) struct Packed<T>(NonNull<u8>, PhantomData<Unpacked<T>>);

pub(crate) enum Unpacked<T> {
    Owner(Owner),
    Boxed(Box<T>),
}

// SAFETY: it is an `Unpacked<T>` in another shape.
unsafe impl<T> Send for Packed<T> where Unpacked<T>: Send {}
// SAFETY: as for `Send`.
unsafe impl<T> Sync for Packed<T> where Unpacked<T>: Sync {}

impl<T> Packed<T> {
    #[inline(always)]
    pub(crate) fn owner(owner: Owner) -> Self {
        Self(owner.into_frame().0.cast(), PhantomData)
    }

    pub(crate) fn boxed(value: Box<T>) -> Self {
        const { assert!(align_of::<T>() > 1 && size_of::<T>() > 0) };
        // SAFETY: one byte into an allocation of at least two.
        Self(unsafe { NonNull::from(Box::leak(value)).cast::<u8>().add(1) }, PhantomData)
    }

    #[inline(always)]
    pub(crate) fn unpack(self) -> Unpacked<T> {
        // SAFETY: `self` is not used again.
        unsafe { ManuallyDrop::new(self).read() }
    }

    #[inline(always)]
    pub(crate) fn as_ref(&self) -> Result<&Owner, &T> {
        // SAFETY: an owner is a transparent pointer, as `self.0` is, and the box is ours.
        unsafe {
            match self.as_boxed() {
                Some(value) => Err(value.as_ref()),
                None => Ok(NonNull::from(&self.0).cast().as_ref()),
            }
        }
    }

    #[inline]
    pub(crate) fn as_mut(&mut self) -> Result<&mut Owner, &mut T> {
        // SAFETY: as in `as_ref`. Any other owner that is put there has its low bit clear too.
        unsafe {
            match self.as_boxed() {
                Some(mut value) => Err(value.as_mut()),
                None => Ok(NonNull::from(&mut self.0).cast().as_mut()),
            }
        }
    }

    #[inline(always)]
    fn as_boxed(&self) -> Option<NonNull<T>> {
        // SAFETY: undoes the step that `boxed` took.
        (self.0.addr().get() & 1 != 0).then(|| unsafe { self.0.sub(1) }.cast())
    }

    /// # Safety
    /// `self` is not used or dropped afterwards.
    #[inline(always)]
    unsafe fn read(&self) -> Unpacked<T> {
        // SAFETY: reverses one of the two constructors.
        unsafe {
            match self.as_boxed() {
                Some(value) => Unpacked::Boxed(Box::from_raw(value.as_ptr())),
                None => Unpacked::Owner(Owner::from_frame(FramePtr(self.0.cast()))),
            }
        }
    }
}

impl<T> Drop for Packed<T> {
    fn drop(&mut self) {
        // SAFETY: `self` is not used again.
        drop(unsafe { self.read() });
    }
}
