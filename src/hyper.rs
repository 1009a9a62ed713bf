//! What hyper needs of a runtime, and so what axum and others on it need.
//!
//! Our streams are hyper's I/O as they are. [`Io`] adapts any other, such as a TLS stream.
//! `examples/ecosystem` has a server, a client and TLS.
//!
//! ```no_run
//! use hyper::server::conn::http1;
//! use hyper::{Response, service::service_fn};
//!
//! async fn serve(listener: unspool::net::TcpListener) -> std::io::Result<()> {
//!     let hello = service_fn(async |_| std::io::Result::Ok(Response::new(String::from("Hello"))));
//!     let mut http = http1::Builder::new();
//!     http.timer(unspool::hyper::Timer::new());
//!     loop {
//!         let (socket, _) = listener.accept().await?;
//!         unspool::fork(http.serve_connection(socket, hello)).await;
//!     }
//! }
//! ```

use crate::io::Buffer;
use crate::time::{self, Sleep};
use ::hyper::rt;
use futures_io::{AsyncRead, AsyncWrite};
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

/// Runs hyper's background work as threads, which are children of the one that polls hyper. It
/// panics outside a thread.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Executor;

impl Executor {
    /// One for whichever runtime polls hyper.
    pub const fn new() -> Self {
        Self
    }
}

impl<F: Future<Output: Send> + Send + 'static> rt::Executor<F> for Executor {
    fn execute(&self, future: F) {
        crate::fork(future).now();
    }
}

/// Gives hyper the scheduler's clock, which may be virtual.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Timer;

impl Timer {
    /// One for whichever runtime polls hyper.
    pub const fn new() -> Self {
        Self
    }
}

impl rt::Sleep for Sleep {}

impl rt::Timer for Timer {
    fn sleep(&self, duration: Duration) -> Pin<Box<dyn rt::Sleep>> {
        Box::pin(time::sleep(duration))
    }

    fn sleep_until(&self, deadline: Instant) -> Pin<Box<dyn rt::Sleep>> {
        Box::pin(time::sleep_until(deadline))
    }

    fn now(&self) -> Instant {
        time::now()
    }

    fn reset(&self, sleep: &mut Pin<Box<dyn rt::Sleep>>, deadline: Instant) {
        match sleep.as_mut().downcast_mut_pin::<Sleep>() {
            Some(mut ours) => ours.reset(deadline),
            None => *sleep = self.sleep_until(deadline),
        }
    }
}

/// Makes hyper's I/O of anything that has the traits of `futures-io`.
#[derive(Debug)]
pub struct Io<T>(T);

impl<T> Io<T> {
    /// Wraps `stream`.
    pub const fn new(stream: T) -> Self {
        Self(stream)
    }

    /// The stream, with nothing read ahead.
    pub fn into_inner(self) -> T {
        self.0
    }
}

impl<T: AsyncRead + Unpin> rt::Read for Io<T> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        mut buffer: rt::ReadBufCursor<'_>,
    ) -> Poll<io::Result<()>> {
        let (most, mut is_pending) = (buffer.remaining().min(Buffer::CAPACITY), false);
        let bytes =
            Buffer::fill(|space| match Pin::new(&mut self.0).poll_read(cx, &mut space[..most]) {
                Poll::Ready(count) => count,
                Poll::Pending => {
                    is_pending = true;
                    Ok(0)
                }
            })?;
        buffer.put_slice(&bytes);
        if is_pending { Poll::Pending } else { Poll::Ready(Ok(())) }
    }
}

impl<T: AsyncWrite + Unpin> rt::Write for Io<T> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(cx, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write_vectored(cx, slices)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_close(cx)
    }
}
