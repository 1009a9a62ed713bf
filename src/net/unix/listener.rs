use super::address::path_of;
use super::{UnixStream, adopt, bound, call_at, with_endpoint};
use crate::io::descriptor::{descriptor_traits, duplicate};
use crate::io::methods::descriptor_method;
use crate::io::polled;
use crate::net::backoff::Backoff;
use crate::net::release::try_from_std;
use crate::sys::{Attempt, Attempted, io_nbio, once, with_context};
use crate::trace::IoKind;
use crate::world::{ByteStream, Interest, UnixKind};
use std::io;
use std::os::unix::net::{self, SocketAddr};
use std::path::Path;
use std::sync::Arc;
use std::task::{Context, Poll};

/// A Unix socket that listens for connections. Dropping it leaves its file in place.
///
/// On Linux, for every kind of Unix socket, a path that begins with a NUL is a name in the abstract
/// namespace, which has no file.
pub struct UnixListener(Arc<dyn ByteStream>, Backoff);

impl UnixListener {
    /// Listens at `path`, where no file may be yet. [`UnixSocket`](super::UnixSocket) does so
    /// without `await`, and with a backlog of your choice.
    pub async fn bind(path: impl AsRef<Path>) -> io::Result<Self> {
        let path = path.as_ref();
        let bind = || Self::listen(bound(UnixKind::Stream, path)?, u32::MAX);
        let listener = call_at(IoKind::Bind, path).run(|| io_nbio(bind)).await;
        listener.map_err(|error| with_context(error, format_args!("listen on {path:?}")))
    }

    /// Like [`bind`](Self::bind), for an address that has a name.
    pub async fn bind_addr(address: &SocketAddr) -> io::Result<Self> {
        Self::bind(path_of(address)?).await
    }

    pub(super) fn listen(socket: Arc<dyn ByteStream>, backlog: u32) -> io::Result<Self> {
        with_endpoint(&socket, |it| it.listen(backlog))?;
        Ok(Self(socket, Backoff::default()))
    }

    /// Takes over a listener from `std`, and makes it non-blocking.
    ///
    /// # Panics
    /// Outside a runtime.
    #[track_caller]
    pub fn from_std(listener: net::UnixListener) -> io::Result<Self> {
        Ok(Self(adopt(listener)?, Backoff::default()))
    }

    /// Gives up the listener, in non-blocking mode, with the connections that wait.
    pub fn into_std(self) -> io::Result<net::UnixListener> {
        duplicate(&*self.0, "into_std")
    }

    /// Waits for the next connection, as [`TcpListener::accept`](crate::net::TcpListener::accept)
    /// does.
    pub async fn accept(&self) -> io::Result<(UnixStream, SocketAddr)> {
        self.1.accept(|| once(&self.0, || Interest::Read, Self::attempt_accept)).await
    }

    /// [`accept`](Self::accept), for a hand-written future.
    pub fn poll_accept(&self, cx: &mut Context<'_>) -> Poll<io::Result<(UnixStream, SocketAddr)>> {
        self.1.poll_accept(cx, |cx| polled::poll(&self.0, cx, Interest::Read, Self::attempt_accept))
    }

    fn attempt_accept(attempt: Attempt<'_, dyn ByteStream>) -> Attempted<(UnixStream, SocketAddr)> {
        let listener = attempt.source;
        let accept = || with_endpoint(listener, |it| it.accept());
        let accepted = attempt.whole((IoKind::Accept, "accept", None), accept, |_| 0);
        accepted.map_ok(|(stream, peer)| (UnixStream(stream), peer))
    }

    /// The address that it listens on.
    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        with_endpoint(&self.0, |it| it.local_name())
    }

    /// Takes the socket's pending error (`SO_ERROR`).
    pub fn take_error(&self) -> io::Result<Option<io::Error>> {
        self.0.take_error()
    }

    descriptor_method!();
}

descriptor_traits!(UnixListener);
try_from_std!(UnixListener, net::UnixListener);
