//! A `Waker` in one word.

use super::waker::VTABLE;
use std::fmt;
use std::mem::ManuallyDrop;
use std::ptr::NonNull;
use std::task::Waker;

/// A [`Waker`] in half the room, for a scheduler that keeps one for each of many threads.
///
/// A thread's own waker converts at no cost. Any other, such as a combinator's, is boxed.
///
/// ```
/// use std::task::Waker;
/// use unspool::trace::ThinWaker;
///
/// let thin = ThinWaker::from(Waker::noop().clone());
/// assert_eq!(size_of_val(&thin), size_of::<usize>());
/// Waker::from(thin).wake();
/// ```
// It owns what it points to: a reference to a frame, or with `BOXED` set, a `Box<Waker>`. Both are
// aligned to a word, so that bit is free.
pub struct ThinWaker(NonNull<()>);

const BOXED: usize = 1;

// SAFETY: it does only what a `Waker` does.
unsafe impl Send for ThinWaker {}
// SAFETY: as for `Send`.
unsafe impl Sync for ThinWaker {}

impl ThinWaker {
    /// As [`Waker::will_wake`].
    #[inline]
    pub fn will_wake(&self, other: &Waker) -> bool {
        self.with(|own| own.will_wake(other))
    }

    #[inline]
    pub(crate) fn with<R>(&self, access: impl FnOnce(&Waker) -> R) -> R {
        // SAFETY: `self` keeps the box or the frame alive, and `access` cannot drop what it borrows.
        unsafe {
            match self.boxed() {
                Some(boxed) => access(&*boxed),
                None => access(&ManuallyDrop::new(Waker::new(self.0.as_ptr(), &VTABLE))),
            }
        }
    }

    #[inline]
    fn boxed(&self) -> Option<*mut Waker> {
        let pointer = self.0.as_ptr();
        (pointer.addr() & BOXED != 0).then(|| pointer.map_addr(|address| address & !BOXED).cast())
    }

    /// # Safety
    /// `self` is not used again.
    #[inline]
    unsafe fn take(&self) -> Waker {
        // SAFETY: this undoes `from`, once.
        unsafe {
            match self.boxed() {
                Some(boxed) => *Box::from_raw(boxed),
                None => Waker::new(self.0.as_ptr(), &VTABLE),
            }
        }
    }
}

impl From<Waker> for ThinWaker {
    #[inline]
    fn from(waker: Waker) -> Self {
        let is_ours = std::ptr::eq(waker.vtable(), &VTABLE);
        match NonNull::new(waker.data().cast_mut()).filter(|_| is_ours) {
            Some(frame) => {
                std::mem::forget(waker);
                Self(frame)
            }
            None => {
                let boxed = NonNull::from(Box::leak(Box::new(waker)));
                Self(boxed.cast().map_addr(|address| address | BOXED))
            }
        }
    }
}

impl From<ThinWaker> for Waker {
    #[inline]
    fn from(thin: ThinWaker) -> Self {
        // SAFETY: its destructor does not run.
        unsafe { ManuallyDrop::new(thin).take() }
    }
}

impl Drop for ThinWaker {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this is its last use.
        drop(unsafe { self.take() });
    }
}

impl fmt::Debug for ThinWaker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.with(|waker| f.debug_tuple("ThinWaker").field(waker).finish())
    }
}
