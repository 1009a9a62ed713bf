//! The two directions of a connection, each with an owner of its own.

use crate::io::methods::{
    peeking_methods, readiness_methods, try_reading_methods, try_writing_methods,
};
use crate::io::polled::{reading_traits, writing_traits};
use crate::io::transfer::{reading_methods, writing_methods};
use crate::world::{ByteStream, Readiness, Source};
use std::fmt;
use std::io::{self, ErrorKind};
use std::net::{Shutdown, SocketAddr};
use std::sync::Arc;

/// The reading half of a stream, from [`into_split`](super::TcpStream::into_split).
pub struct ReadHalf(pub(super) Arc<dyn ByteStream>);

/// The writing half of a stream, from [`into_split`](super::TcpStream::into_split).
///
/// Dropping it ends the stream for the peer, who can still write to the other half.
pub struct WriteHalf(pub(super) Arc<dyn ByteStream>);

/// Two halves that do not make up one stream of the kind that was asked for.
#[derive(Debug)]
pub struct ReuniteError(pub ReadHalf, pub WriteHalf);

macro_rules! address_methods {
    () => {
        /// This end's address, if it is half of a TCP stream.
        pub fn local_addr(&self) -> io::Result<SocketAddr> {
            self.0.local_addr()
        }

        /// The other end's address, if it is half of a TCP stream.
        pub fn peer_addr(&self) -> io::Result<SocketAddr> {
            self.0.peer_addr()
        }
    };
}

impl ReadHalf {
    reading_methods!();
    peeking_methods!();
    try_reading_methods!();
    readiness_methods!();
    address_methods!();
}

impl WriteHalf {
    writing_methods!();
    try_writing_methods!();
    readiness_methods!();
    address_methods!();

    /// Drops it without ending the stream, which then ends with the other half.
    pub fn forget(mut self) {
        self.0 = Arc::new(Forgotten::default());
    }
}

pub(super) fn reunite(
    reader: ReadHalf,
    writer: WriteHalf,
    is_of_kind: impl FnOnce(&Arc<dyn ByteStream>) -> bool,
) -> Result<Arc<dyn ByteStream>, ReuniteError> {
    if !Arc::ptr_eq(&reader.0, &writer.0) || !is_of_kind(&reader.0) {
        return Err(ReuniteError(reader, writer));
    }
    writer.forget();
    Ok(reader.0)
}

/// What a forgotten half shuts down in place of its stream. A flag would make every half larger.
#[derive(Default)]
struct Forgotten(Readiness);

impl Source for Forgotten {
    fn readiness(&self) -> &Readiness {
        &self.0
    }
}

impl ByteStream for Forgotten {
    fn finish_connect(&self) -> io::Result<()> {
        Err(ErrorKind::NotConnected.into())
    }

    fn read(&self, _: &mut [u8]) -> io::Result<usize> {
        Err(ErrorKind::NotConnected.into())
    }

    fn write(&self, _: &[u8]) -> io::Result<usize> {
        Err(ErrorKind::NotConnected.into())
    }

    fn shutdown(&self, _: Shutdown) -> io::Result<()> {
        Err(ErrorKind::NotConnected.into())
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        Err(ErrorKind::NotConnected.into())
    }

    fn peer_addr(&self) -> io::Result<SocketAddr> {
        Err(ErrorKind::NotConnected.into())
    }
}

impl fmt::Display for ReuniteError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the halves are of different streams, or of another kind of stream")
    }
}

impl std::error::Error for ReuniteError {}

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
