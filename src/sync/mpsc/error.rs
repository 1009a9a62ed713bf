//! The errors of an [`mpsc`](super) channel.

pub use crate::sync::{SendError, SendTimeoutError, TrySendError};

use crate::sync;
use std::fmt;

/// Why no message was received at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TryRecvError {
    /// There is none now.
    Empty,
    /// There will never be one.
    Disconnected,
}

impl fmt::Display for TryRecvError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Empty => sync::TryRecvError::Empty.fmt(f),
            Self::Disconnected => sync::TryRecvError::Closed.fmt(f),
        }
    }
}

impl std::error::Error for TryRecvError {}
