//! A computation as data, with its types erased: a first value, and the frames that it goes through.
//!
//! Closures that call closures would use the stack in proportion to the depth of binds. As a list,
//! they are run by a loop and dropped by a loop.

use super::frames::{Frame, Frames};
use crate::machine::raw::{Coerce, Erased, Linked};
use std::cell::RefCell;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// A value whose type the surrounding `Cps` knows.
pub(super) type Value = Erased<()>;

#[inline]
pub(super) fn typed<A: 'static>(value: Value) -> A {
    value.take().expect("the types of `Cps` rule out any other")
}

/// Names one run of a `call_cc`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Label(u64);

impl Label {
    pub(super) fn fresh() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(NEXT.fetch_add(1, Relaxed))
    }
}

/// The payload of an [`Escape::Jump`](crate::machine::Escape::Jump).
pub(super) struct Jump(pub(super) Label, pub(super) Value);

/// It can be dropped at any depth.
pub(super) struct Term {
    /// `None` for a yield, which then gives `()`.
    first: Option<Value>,
    frames: Frames,
}

type Parts = (Option<Value>, Frames);

impl Term {
    pub(super) const YIELD: Self = Self { first: None, frames: Frames::EMPTY };

    #[inline]
    pub(super) fn pure(value: Value) -> Self {
        Self { first: Some(value), frames: Frames::EMPTY }
    }

    /// Gives `()` to `frame`.
    #[inline]
    pub(super) fn of<T: Send + 'static>(frame: T) -> Self
    where
        Linked<T, dyn Frame>: Coerce<dyn Frame>,
    {
        Self::pure(Value::new(())).then(frame)
    }

    #[inline]
    pub(super) fn then<T: Send + 'static>(self, frame: T) -> Self
    where
        Linked<T, dyn Frame>: Coerce<dyn Frame>,
    {
        let last = Frames::of(Linked::new(frame));
        let (first, frames) = self.into_parts();
        Self { first, frames: frames.then(last) }
    }

    #[inline]
    pub(super) fn into_parts(mut self) -> Parts {
        let parts = self.take_parts();
        std::mem::forget(self);
        parts
    }

    #[inline]
    fn take_parts(&mut self) -> Parts {
        (self.first.take(), std::mem::replace(&mut self.frames, Frames::EMPTY))
    }

    /// The same computation as one or more frames that start from `()`.
    #[inline]
    pub(super) fn into_frames(self) -> Frames {
        if self.first.as_ref().is_some_and(Value::is::<()>) && !self.frames.is_empty() {
            return self.into_parts().1;
        }
        Self::of(super::frames::Then(move |_| self)).into_parts().1
    }
}

std::thread_local! {
    /// `Some` while a term is being dropped on this OS thread: the terms in it that are still to go.
    /// They come through here because a closure or a value may hide them from any other walk.
    static DOOMED: RefCell<Option<Vec<Parts>>> = const { RefCell::new(None) };
}

impl Drop for Term {
    fn drop(&mut self) {
        /// Ends the outermost drop, even if a destructor panics.
        struct Outermost;

        impl Drop for Outermost {
            fn drop(&mut self) {
                drop(DOOMED.take());
            }
        }

        let parts = self.take_parts();
        let is_outermost = DOOMED.try_with(move |doomed| {
            let mut doomed = doomed.borrow_mut();
            let is_outermost = doomed.is_none();
            doomed.get_or_insert_default().push(parts);
            is_outermost
        });
        if is_outermost == Ok(true) {
            let _outermost = Outermost;
            while let Some(parts) = DOOMED.with_borrow_mut(|doomed| doomed.as_mut()?.pop()) {
                drop(parts);
            }
        }
    }
}
