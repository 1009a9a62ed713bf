//! Pipes, and any other descriptor that can be non-blocking.

pub(crate) mod descriptor;
mod pipe;
pub(crate) mod send_file;
pub(crate) mod transfer;

pub use crate::world::Buffer;
pub use descriptor::Descriptor;
pub use pipe::{PipeReader, PipeWriter, pipe};
