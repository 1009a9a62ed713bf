use super::Id;
use std::any::Any;
use std::sync::{Mutex, PoisonError};
use std::{fmt, io};

type Payload = Box<dyn Any + Send + 'static>;

/// A task gave no value. An unspool exception that ends a task counts as a panic.
pub struct JoinError {
    id: Id,
    /// `None` if it was cancelled. The mutex only makes this `Sync`.
    panic: Option<Mutex<Payload>>,
}

impl JoinError {
    #[cold]
    pub(super) fn new(id: Id, error: unspool::JoinError) -> Self {
        let payload = |error: unspool::JoinError| {
            error.try_into_panic().unwrap_or_else(|other| Box::new(other.to_string()))
        };
        Self { id, panic: (!error.is_cancelled()).then(|| Mutex::new(payload(error))) }
    }

    /// Whether the task was aborted, or dropped with its runtime.
    pub fn is_cancelled(&self) -> bool {
        self.panic.is_none()
    }

    /// Whether the task panicked.
    pub fn is_panic(&self) -> bool {
        self.panic.is_some()
    }

    /// The payload of the task's panic.
    ///
    /// # Panics
    /// If it did not panic.
    #[track_caller]
    pub fn into_panic(self) -> Payload {
        self.try_into_panic().expect("`into_panic` needs the error of a task that panicked")
    }

    /// The payload of the task's panic, or this error if it did not panic.
    pub fn try_into_panic(self) -> Result<Payload, Self> {
        match self.panic {
            Some(payload) => Ok(payload.into_inner().unwrap_or_else(PoisonError::into_inner)),
            None => Err(self),
        }
    }

    /// The task's identity.
    pub fn id(&self) -> Id {
        self.id
    }

    fn message(&self) -> Option<String> {
        let payload = self.panic.as_ref()?.lock().unwrap_or_else(PoisonError::into_inner);
        let fixed = payload.downcast_ref::<&str>().map(|text| (*text).to_owned());
        fixed.or_else(|| payload.downcast_ref().cloned())
    }
}

/// In tokio's words, which programs match in their logs.
impl fmt::Display for JoinError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.message() {
            Some(message) => write!(f, "task {} panicked with message {message:?}", self.id),
            None if self.is_panic() => write!(f, "task {} panicked", self.id),
            None => write!(f, "task {} was cancelled", self.id),
        }
    }
}

impl fmt::Debug for JoinError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.message() {
            Some(message) => write!(f, "JoinError::Panic({:?}, {message:?}, ...)", self.id),
            None if self.is_panic() => write!(f, "JoinError::Panic({:?}, ...)", self.id),
            None => write!(f, "JoinError::Cancelled({:?})", self.id),
        }
    }
}

impl std::error::Error for JoinError {}

impl From<JoinError> for io::Error {
    fn from(error: JoinError) -> Self {
        Self::other(error)
    }
}
