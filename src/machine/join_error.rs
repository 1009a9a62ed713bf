//! Why a thread gave no value.

use crate::world::World;
use std::any::Any;
use std::error::Error;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Mutex, PoisonError};
use std::{fmt, io};

pub(crate) type Payload = Box<dyn Any + Send>;

/// The payload with which an exception that nobody caught ends its thread.
pub(crate) struct Thrown(pub(crate) Box<dyn Error + Send + Sync>);

/// A thread ended without a value: it panicked, threw, exited, or was cancelled or dropped.
///
/// ```
/// unspool::run(async {
///     let child = unspool::fork(async { panic!("only this thread ends") }).await;
///     assert!(child.join().await.unwrap_err().is_panic());
/// });
/// ```
pub struct JoinError(Cause);

enum Cause {
    /// The mutex only makes the error `Sync`, as `Box<dyn Error + Send + Sync>` needs.
    Panicked(Mutex<Payload>),
    Threw(Box<dyn Error + Send + Sync>),
    Cancelled,
    Dropped,
    Exited,
    Stranded,
}

impl JoinError {
    pub(crate) const CANCELLED: Self = Self(Cause::Cancelled);
    pub(crate) const DROPPED: Self = Self(Cause::Dropped);
    pub(crate) const EXITED: Self = Self(Cause::Exited);
    pub(crate) const STRANDED: Self = Self(Cause::Stranded);

    pub(crate) fn panicked(payload: Payload) -> Self {
        match payload.downcast::<Thrown>() {
            Ok(thrown) => Self(Cause::Threw(thrown.0)),
            Err(payload) => Self(Cause::Panicked(Mutex::new(payload))),
        }
    }

    /// The outcome of a thread that exited: no error if it had nothing to return.
    pub(crate) fn exited<T: 'static>() -> Result<T, Self> {
        let unit: &mut dyn Any = &mut Some(());
        unit.downcast_mut::<Option<T>>().and_then(Option::take).ok_or(Self::EXITED)
    }

    /// Whether the thread panicked.
    pub fn is_panic(&self) -> bool {
        matches!(self.0, Cause::Panicked(_))
    }

    /// Whether the thread was cancelled, or was dropped as happens when its runtime stops.
    pub fn is_cancelled(&self) -> bool {
        matches!(self.0, Cause::Cancelled | Cause::Dropped)
    }

    /// The [exception](crate::exception) that ended the thread, or the error itself if none did.
    pub fn try_into_exception(self) -> Result<Box<dyn Error + Send + Sync>, Self> {
        match self.0 {
            Cause::Threw(exception) => Ok(exception),
            _ => Err(self),
        }
    }

    /// The payload of the thread's panic, or the error itself if it did not panic.
    pub fn try_into_panic(self) -> Result<Box<dyn Any + Send>, Self> {
        match self.0 {
            Cause::Panicked(payload) => {
                Ok(payload.into_inner().unwrap_or_else(PoisonError::into_inner))
            }
            _ => Err(self),
        }
    }

    /// Continues the thread's panic in the caller, or panics with this error's message.
    #[track_caller]
    pub fn resume_unwind(self) -> ! {
        match self.try_into_panic() {
            Ok(payload) => std::panic::resume_unwind(payload),
            Err(error) => panic!("{error}"),
        }
    }

    /// Drops an outcome that nobody will join, and reports it if it is a failure.
    #[inline]
    pub(crate) fn dispose_unjoined<T>(outcome: Result<T, Self>) {
        match outcome {
            Ok(value) => {
                if let Err(payload) = catch_unwind(AssertUnwindSafe(|| drop(value))) {
                    Self::panicked(payload).report();
                }
            }
            Err(Self(Cause::Cancelled | Cause::Dropped | Cause::Exited)) => {}
            Err(error) => error.report(),
        }
    }

    #[cold]
    fn report(self) {
        contain(|| World::report_unjoined(self));
    }
}

/// Drops a value whose destructor may panic.
pub(crate) fn discard<T>(value: T) {
    contain(|| drop(value));
}

pub(crate) fn contain(action: impl FnOnce()) {
    // The panic hook has shown this second panic, and its payload could panic again when dropped.
    std::mem::forget(catch_unwind(AssertUnwindSafe(action)));
}

impl fmt::Display for JoinError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Cause::Panicked(payload) => {
                let payload = payload.lock().unwrap_or_else(PoisonError::into_inner);
                let owned = payload.downcast_ref::<String>().map(String::as_str);
                match owned.or_else(|| payload.downcast_ref::<&str>().copied()) {
                    // Quoted, so that a message cannot forge a line of a log.
                    Some(message) => write!(f, "the thread panicked: {message:?}"),
                    None => f.write_str("the thread panicked"),
                }
            }
            Cause::Threw(exception) => write!(f, "the thread threw: {:?}", exception.to_string()),
            Cause::Cancelled => f.write_str("the thread was cancelled"),
            Cause::Dropped => f.write_str("the thread was dropped before it finished"),
            Cause::Exited => f.write_str("the thread exited without a value"),
            Cause::Stranded => f.write_str(
                "a scheduler ran or dropped a pinned thread on the wrong OS thread, so it was leaked",
            ),
        }
    }
}

impl fmt::Debug for JoinError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "JoinError({self})")
    }
}

impl Error for JoinError {}

impl From<JoinError> for io::Error {
    fn from(error: JoinError) -> Self {
        Self::other(error)
    }
}
