//! A list of boxed trait objects that is one word, and adds two words to each.

use std::marker::PhantomData;
use std::pin::Pin;
use std::ptr::NonNull;

/// A circular list, held by its last link, so that two are joined in constant time.
pub(crate) struct Chain<D: ?Sized>(Option<NonNull<Link<D>>>, PhantomData<Box<D>>);

struct Link<D: ?Sized> {
    /// Valid while it is in a chain.
    next: NonNull<Link<D>>,
    /// Gives back the box that starts with this link.
    into_box: unsafe fn(NonNull<Link<D>>) -> Pin<Box<D>>,
}

pin_project_lite::pin_project! {
    /// A `T` with room for its place in a chain. It is this type that implements the trait of `D`.
    #[repr(C)]
    pub(crate) struct Linked<T, D: ?Sized> {
        link: Link<D>,
        #[pin]
        value: T,
    }
}

/// The coercion to a trait object, which generic code cannot write.
pub(crate) trait Coerce<D: ?Sized>: Sized {
    fn coerce(boxed: Pin<Box<Self>>) -> Pin<Box<D>>;
}

// SAFETY: it owns boxes whose values are `Send`.
unsafe impl<D: ?Sized> Send for Chain<D> {}
// SAFETY: a link outside a chain is never followed, and one inside is the chain's.
unsafe impl<D: ?Sized> Send for Link<D> {}

impl<D: ?Sized> Unpin for Chain<D> {}
impl<D: ?Sized> Unpin for Link<D> {}

impl<T: Send + 'static, D: ?Sized> Linked<T, D>
where
    Self: Coerce<D>,
{
    #[inline]
    pub(crate) fn new(value: T) -> Pin<Box<Self>> {
        Box::pin(Self { link: Link { next: NonNull::dangling(), into_box: Self::into_box }, value })
    }

    /// # Safety
    /// `link` starts a box of this type that the caller owns.
    unsafe fn into_box(link: NonNull<Link<D>>) -> Pin<Box<D>> {
        // SAFETY: by the contract.
        Self::coerce(Box::into_pin(unsafe { Box::from_raw(link.cast::<Self>().as_ptr()) }))
    }
}

impl<T, D: ?Sized> Linked<T, D> {
    #[inline]
    pub(crate) fn value(self: Pin<&mut Self>) -> Pin<&mut T> {
        self.project().value
    }

    #[inline]
    pub(crate) fn into_value(self: Pin<Box<Self>>) -> T
    where
        T: Unpin,
    {
        Pin::into_inner(self).value
    }
}

impl<D: ?Sized> Chain<D> {
    pub(crate) const EMPTY: Self = Self(None, PhantomData);

    #[inline]
    pub(crate) fn of<T: Send + 'static>(item: Pin<Box<Linked<T, D>>>) -> Self {
        // SAFETY: the value never moves, and is pinned again when it leaves. The link is the first
        // field, and is ours.
        unsafe {
            let link = NonNull::from(Box::leak(Pin::into_inner_unchecked(item))).cast::<Link<D>>();
            (*link.as_ptr()).next = link;
            Self(Some(link), PhantomData)
        }
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// Its items, and then those of `rest`.
    #[inline]
    pub(crate) fn then(mut self, mut rest: Self) -> Self {
        let lasts = (self.0.take(), rest.0.take());
        std::mem::forget((self, rest));
        if let (Some(middle), Some(last)) = lasts {
            // SAFETY: both rings are ours, and exchanging these two pointers makes them one.
            unsafe {
                std::ptr::swap(&raw mut (*middle.as_ptr()).next, &raw mut (*last.as_ptr()).next)
            }
        }
        Self(lasts.1.or(lasts.0), PhantomData)
    }

    #[inline]
    pub(crate) fn prepend(&mut self, first: Self) {
        let joined = first.then(std::mem::replace(self, Self::EMPTY));
        std::mem::forget(std::mem::replace(self, joined));
    }

    #[inline]
    pub(crate) fn pop_front(&mut self) -> Option<Pin<Box<D>>> {
        let last = self.0?.as_ptr();
        // SAFETY: the ring is ours, and the first link is out of it before it becomes a box.
        unsafe {
            let first = (*last).next;
            (*last).next = (*first.as_ptr()).next;
            if first.as_ptr() == last {
                self.0 = None;
            }
            Some(((*first.as_ptr()).into_box)(first))
        }
    }
}

impl<D: ?Sized> Drop for Chain<D> {
    /// First to last.
    #[inline]
    fn drop(&mut self) {
        while let Some(item) = self.pop_front() {
            // If the item's destructor panics, the unwinding drops the rest.
            let rest = std::mem::replace(self, Self::EMPTY);
            drop(item);
            self.prepend(rest);
        }
    }
}
