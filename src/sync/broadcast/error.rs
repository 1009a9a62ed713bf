//! The errors of a [`broadcast`](super) channel.

pub use crate::sync::SendError;

use std::error::Error;
use std::fmt;

/// Why no message was received.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RecvError {
    /// The senders are gone, and this receiver has had every message.
    Closed,
    /// This many messages were dropped before this receiver got to them. The next call gives the
    /// oldest that is left.
    Lagged(u64),
}

/// Why no message was received at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TryRecvError {
    /// There is none now.
    Empty,
    /// As [`RecvError::Closed`].
    Closed,
    /// As [`RecvError::Lagged`].
    Lagged(u64),
}

impl From<RecvError> for TryRecvError {
    fn from(error: RecvError) -> Self {
        match error {
            RecvError::Closed => Self::Closed,
            RecvError::Lagged(missed) => Self::Lagged(missed),
        }
    }
}

impl fmt::Display for RecvError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        TryRecvError::from(*self).fmt(f)
    }
}

impl fmt::Display for TryRecvError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Empty => crate::sync::TryRecvError::Empty.fmt(f),
            Self::Closed => crate::sync::TryRecvError::Closed.fmt(f),
            Self::Lagged(1) => f.write_str("the receiver fell behind and missed 1 message"),
            Self::Lagged(count) => {
                write!(f, "the receiver fell behind and missed {count} messages")
            }
        }
    }
}

impl Error for RecvError {}
impl Error for TryRecvError {}
