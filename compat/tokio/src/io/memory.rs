//! The real tokio's streams in memory, made to spend the task's budget.

use super::forward::{forward, within_budget};
use super::{AsyncBufRead, ReadHalf, Result, WriteHalf, split};
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};

/// One end of a [`duplex`].
pub struct DuplexStream(real::io::DuplexStream);

/// A pipe in memory: what is written to it is read from it.
pub struct SimplexStream(real::io::SimplexStream);

/// From [`empty`].
pub struct Empty(real::io::Empty);

/// From [`repeat`].
pub struct Repeat(real::io::Repeat);

/// From [`sink`].
pub struct Sink(real::io::Sink);

/// A connection in memory that holds up to `max_buf_size` bytes each way.
///
/// # Panics
/// If `max_buf_size` is zero.
#[track_caller]
pub fn duplex(max_buf_size: usize) -> (DuplexStream, DuplexStream) {
    let (one, other) = real::io::duplex(max_buf_size);
    (DuplexStream(one), DuplexStream(other))
}

/// The halves of a [`SimplexStream::new_unsplit`].
#[track_caller]
pub fn simplex(max_buf_size: usize) -> (ReadHalf<SimplexStream>, WriteHalf<SimplexStream>) {
    split(SimplexStream::new_unsplit(max_buf_size))
}

/// A stream that has nothing to read, and discards what is written.
pub fn empty() -> Empty {
    Empty(real::io::empty())
}

/// A stream of `byte`, without end.
pub fn repeat(byte: u8) -> Repeat {
    Repeat(real::io::repeat(byte))
}

/// A stream that discards what is written.
pub fn sink() -> Sink {
    Sink(real::io::sink())
}

impl SimplexStream {
    /// A pipe that holds up to `max_buf_size` bytes.
    ///
    /// # Panics
    /// If `max_buf_size` is zero.
    #[track_caller]
    pub fn new_unsplit(max_buf_size: usize) -> Self {
        Self(real::io::SimplexStream::new_unsplit(max_buf_size))
    }
}

forward!(DuplexStream: AsyncRead, AsyncWrite => within_budget);
forward!(SimplexStream: AsyncRead, AsyncWrite => within_budget);
forward!(Empty: AsyncRead, AsyncWrite, AsyncSeek => within_budget);
forward!(Repeat: AsyncRead => within_budget);
forward!(Sink: AsyncWrite => within_budget);

impl AsyncBufRead for Empty {
    fn poll_fill_buf(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<&[u8]>> {
        within_budget(cx, |_| Poll::Ready(Ok(&[][..])))
    }

    fn consume(self: Pin<&mut Self>, _: usize) {}
}

macro_rules! debug_as_inner {
    ($($name:ty),*) => {$(
        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    )*};
}

debug_as_inner!(DuplexStream, SimplexStream, Empty, Repeat, Sink);
