//! How a check or a subject says that something is wrong.

use std::fmt::Debug;

/// What went wrong. It is `Clone`, so that any call fits in a `Shared`.
#[derive(Clone, Debug)]
pub struct Fault(pub String);

pub type Outcome = Result<(), Fault>;

impl<E: std::error::Error> From<E> for Fault {
    fn from(error: E) -> Self {
        Self(error.to_string())
    }
}

pub fn ensure(holds: bool, complaint: &str) -> Outcome {
    if holds { Ok(()) } else { Err(Fault(complaint.to_owned())) }
}

pub fn equal<A: PartialEq<B> + Debug, B: Debug>(got: A, expected: B) -> Outcome {
    if got == expected { Ok(()) } else { Err(Fault(format!("got {got:?}, expected {expected:?}"))) }
}
