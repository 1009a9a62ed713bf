//! A computation as data, with its types erased.
//!
//! Closures that call closures would use the stack in proportion to the depth of binds. As data,
//! they are run by a loop and dropped by a loop.

use crate::exception::Exception;
use crate::machine::Escape;
use std::any::Any;
use std::cell::RefCell;
use std::pin::Pin;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// A value whose type the surrounding `Cps` knows.
pub(super) struct Value(Box<dyn Any + Send>);

impl Value {
    pub(super) fn new(value: impl Any + Send) -> Self {
        Self(Box::new(value))
    }

    pub(super) fn take<A: 'static>(self) -> A {
        *self.0.downcast().expect("the types of `Cps` rule out any other")
    }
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

pub(super) type Next = Box<dyn FnOnce(Value) -> Tree + Send>;

pub(super) type Handler = Box<dyn FnOnce(Exception) -> Tree + Send>;

pub(super) type Embedded = Pin<Box<dyn Future<Output = Value> + Send>>;

/// The payload of an [`Escape::Jump`].
pub(super) struct Jump(pub(super) Label, pub(super) Value);

pub(super) enum Term {
    Pure(Value),
    Bind(Tree, Next),
    Await(Embedded),
    Labelled(Label, Tree),
    Catch(Tree, Handler),
    Escape(Box<Escape>),
}

/// A boxed term that can be dropped at any depth.
pub(super) struct Tree(Option<Box<Term>>);

impl Tree {
    pub(super) fn into_term(mut self) -> Term {
        *self.0.take().expect("a tree is emptied only when it is consumed")
    }
}

impl From<Term> for Tree {
    fn from(term: Term) -> Self {
        Self(Some(Box::new(term)))
    }
}

std::thread_local! {
    /// `Some` while a tree is being dropped on this OS thread: the subtrees that are still to go.
    /// They come through here because a closure or a value may hide them from any other walk.
    static DOOMED: RefCell<Option<Vec<Term>>> = const { RefCell::new(None) };
}

impl Drop for Tree {
    fn drop(&mut self) {
        /// Ends the outermost drop, even if a destructor panics.
        struct Outermost;

        impl Drop for Outermost {
            fn drop(&mut self) {
                drop(DOOMED.take());
            }
        }

        let Some(term) = self.0.take() else { return };
        let is_outermost = DOOMED.try_with(move |doomed| {
            let mut doomed = doomed.borrow_mut();
            let is_outermost = doomed.is_none();
            doomed.get_or_insert_default().push(*term);
            is_outermost
        });
        if is_outermost == Ok(true) {
            let _outermost = Outermost;
            while let Some(term) = DOOMED.with_borrow_mut(|doomed| doomed.as_mut()?.pop()) {
                drop(term);
            }
        }
    }
}
