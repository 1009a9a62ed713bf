//! Standard input and output, as a world provides them.

use super::ByteStream;
use std::sync::Arc;
use std::{fmt, io};

/// Gives access to a program's standard streams.
pub trait StandardStreams: Send + Sync + 'static {
    /// Makes a handle, of which a stream may have many. A handle keeps no bytes between its calls,
    /// and dropping it leaves the stream open.
    fn open(&self, stream: StandardStream) -> io::Result<Arc<dyn ByteStream>>;
}

/// One of a program's three standard streams.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum StandardStream {
    /// Standard input.
    Input,
    /// Standard output.
    Output,
    /// Standard error.
    Error,
}

impl fmt::Display for StandardStream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Input => "standard input",
            Self::Output => "standard output",
            Self::Error => "standard error",
        })
    }
}
