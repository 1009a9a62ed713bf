//! Errors that say what was being done.

use std::error::Error;
use std::{fmt, io};

/// Adds what was being done to an error's message. The kind is kept, and the original error, with
/// its OS error code, is the [`source`](Error::source).
pub(crate) fn with_context(error: io::Error, doing: fmt::Arguments<'_>) -> io::Error {
    io::Error::new(error.kind(), Failed { doing: doing.to_string(), cause: error })
}

#[derive(Debug)]
struct Failed {
    doing: String,
    cause: io::Error,
}

impl fmt::Display for Failed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "cannot {}: {}", self.doing, self.cause)
    }
}

impl Error for Failed {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        Some(&self.cause)
    }
}
