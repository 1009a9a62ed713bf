//! Cells that are written once.

mod once_cell;
mod set_once;

pub use once_cell::{OnceCell, SetError};
pub use set_once::{SetOnce, SetOnceError};

use std::sync::OnceLock;

/// A `OnceLock` that can also be full from the start in a constant.
enum Value<T> {
    Given(T),
    Later(OnceLock<T>),
}

impl<T> Value<T> {
    const fn empty() -> Self {
        Self::Later(OnceLock::new())
    }

    #[inline]
    fn get(&self) -> Option<&T> {
        match self {
            Self::Given(value) => Some(value),
            Self::Later(cell) => cell.get(),
        }
    }

    fn get_mut(&mut self) -> Option<&mut T> {
        match self {
            Self::Given(value) => Some(value),
            Self::Later(cell) => cell.get_mut(),
        }
    }

    fn set(&self, value: T) -> Result<(), T> {
        match self {
            Self::Given(_) => Err(value),
            Self::Later(cell) => cell.set(value),
        }
    }

    fn into_inner(self) -> Option<T> {
        match self {
            Self::Given(value) => Some(value),
            Self::Later(cell) => cell.into_inner(),
        }
    }
}

/// What both cells have, given a field `value` and a constructor `with`.
macro_rules! common {
    ($cell:ident) => {
        impl<T> $cell<T> {
            const_fn! {
                /// Makes a cell that is empty.
                #[track_caller]
                pub fn new() -> Self {
                    Self::with(Value::empty())
                }
            }

            const_fn! {
                /// tokio's name for [`new`](Self::new).
                #[track_caller]
                pub fn const_new() -> Self {
                    Self::new()
                }
            }

            const_fn! {
                /// Makes a cell that is full.
                #[track_caller]
                pub fn const_new_with(value: T) -> Self {
                    Self::with(Value::Given(value))
                }
            }

            /// Makes a cell that is full if there is a value.
            #[track_caller]
            pub fn new_with(value: Option<T>) -> Self {
                Self::with(value.map_or(Value::empty(), Value::Given))
            }

            /// Whether it is full.
            #[inline]
            pub fn initialized(&self) -> bool {
                self.get().is_some()
            }

            /// The value, if it is there.
            #[inline]
            pub fn get(&self) -> Option<&T> {
                self.value.get()
            }

            /// Takes the value out.
            pub fn into_inner(self) -> Option<T> {
                self.value.into_inner()
            }
        }

        impl<T> Default for $cell<T> {
            #[track_caller]
            fn default() -> Self {
                Self::new()
            }
        }

        impl<T> From<T> for $cell<T> {
            #[track_caller]
            fn from(value: T) -> Self {
                Self::const_new_with(value)
            }
        }

        impl<T: Clone> Clone for $cell<T> {
            #[track_caller]
            fn clone(&self) -> Self {
                Self::new_with(self.get().cloned())
            }
        }

        impl<T: PartialEq> PartialEq for $cell<T> {
            fn eq(&self, other: &Self) -> bool {
                self.get() == other.get()
            }
        }

        impl<T: Eq> Eq for $cell<T> {}

        impl<T: fmt::Debug> fmt::Debug for $cell<T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($cell)).field("value", &self.get()).finish()
            }
        }
    };
}
use common;
