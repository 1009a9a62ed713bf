use super::SetOnceError;
use super::wrap::{forward, wait};
use std::convert::identity;
use std::fmt;
use unspool::sync as native;

/// A value that is set once, and can be waited for: [`unspool::sync::SetOnce`].
#[derive(Clone, PartialEq, Eq)]
pub struct SetOnce<T>(native::SetOnce<T>);

impl<T> SetOnce<T> {
    /// Makes an empty one.
    pub fn new() -> Self {
        Self::const_new()
    }

    /// [`new`](Self::new), for a `static`.
    pub const fn const_new() -> Self {
        Self(native::SetOnce::new())
    }

    /// Makes one that is full if there is a value.
    pub fn new_with(value: Option<T>) -> Self {
        Self(native::SetOnce::new_with(value))
    }

    /// Makes a full one.
    pub const fn const_new_with(value: T) -> Self {
        Self(native::SetOnce::const_new_with(value))
    }

    /// Waits for the value.
    pub fn wait(&self) -> impl Future<Output = &T> {
        wait(self.0.wait(), identity)
    }

    /// Takes the value out.
    pub fn into_inner(self) -> Option<T> {
        self.0.into_inner()
    }

    forward! {
        fn initialized(&self) -> bool;
        fn get(&self) -> Option<&T>;
        fn set(&self, value: T) -> Result<(), SetOnceError<T>>;
    }
}

impl<T> Default for SetOnce<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> From<T> for SetOnce<T> {
    fn from(value: T) -> Self {
        Self::const_new_with(value)
    }
}

impl<T: fmt::Debug> fmt::Debug for SetOnce<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
