//! Pipes, and any other descriptor that can be non-blocking.
//!
//! Every stream here and in [`net`](crate::net), and a reference to one, also has the `AsyncRead` and
//! `AsyncWrite` of `futures-io`, and with the `tokio` feature those of tokio. Through those, one
//! thread at a time may wait in each direction, and a call that need not wait is not a node.

pub(crate) mod descriptor;
mod pipe;
pub(crate) mod polled;
pub(crate) mod send_file;
pub(crate) mod transfer;

pub use crate::world::Buffer;
pub use descriptor::Descriptor;
pub use pipe::{PipeReader, PipeWriter, pipe};
