//! The two directions of a connection, each with an owner of its own.

use crate::io::polled::{reading_traits, writing_traits};
use crate::io::transfer::{reading_methods, writing_methods};
use crate::world::ByteStream;
use std::fmt;
use std::net::Shutdown;
use std::sync::Arc;

/// The reading half of a stream, from [`into_split`](super::TcpStream::into_split).
pub struct ReadHalf(pub(super) Arc<dyn ByteStream>);

/// The writing half of a stream, from [`into_split`](super::TcpStream::into_split).
///
/// Dropping it ends the stream for the peer, who can still write to the other half.
pub struct WriteHalf(pub(super) Arc<dyn ByteStream>);

impl ReadHalf {
    reading_methods!();
}

impl WriteHalf {
    writing_methods!();
}

impl Drop for WriteHalf {
    fn drop(&mut self) {
        // It fails only if the connection is gone already.
        let _ = self.0.shutdown(Shutdown::Write);
    }
}

impl fmt::Debug for ReadHalf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReadHalf").field("peer_addr", &self.0.peer_addr().ok()).finish()
    }
}

impl fmt::Debug for WriteHalf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WriteHalf").field("peer_addr", &self.0.peer_addr().ok()).finish()
    }
}

reading_traits!(ReadHalf);
writing_traits!(WriteHalf);
