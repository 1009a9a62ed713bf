use super::address::address_at;
use super::{UnixDatagram, UnixListener, UnixStream};
use super::{adopt, call_at, kernel, until_there_is_room, with_endpoint, with_ipc};
use crate::io::descriptor::{descriptor_traits, duplicate};
use crate::io::methods::descriptor_method;
use crate::net::accessors::accessors;
use crate::sys::with_context;
use crate::trace::IoKind;
use crate::world::{ByteStream, UnixKind};
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::path::Path;
use std::sync::Arc;

/// A Unix socket that has yet to listen, connect or carry datagrams.
///
/// ```
/// use unspool::net::UnixSocket;
///
/// let directory = tempfile::tempdir()?;
/// let path = directory.path().join("socket");
/// unspool::run(async move {
///     let socket = UnixSocket::new_stream()?;
///     socket.bind(&path)?;
///     let _listener = socket.listen(16)?;
///     UnixSocket::new_stream()?.connect(&path).await
/// })?;
/// # std::io::Result::Ok(())
/// ```
pub struct UnixSocket(Arc<dyn ByteStream>, UnixKind);

impl UnixSocket {
    /// Makes a socket that is to [`listen`](Self::listen) or [`connect`](Self::connect).
    ///
    /// # Panics
    /// Outside a runtime, as do the other constructors.
    #[track_caller]
    pub fn new_stream() -> io::Result<Self> {
        Self::new(UnixKind::Stream)
    }

    /// Makes a socket that is to become a [`datagram`](Self::datagram) socket.
    #[track_caller]
    pub fn new_datagram() -> io::Result<Self> {
        Self::new(UnixKind::Datagram)
    }

    #[track_caller]
    fn new(kind: UnixKind) -> io::Result<Self> {
        Ok(Self(with_ipc(|ipc| ipc.unix_socket(kind))?, kind))
    }

    /// Takes over a socket of either kind that is not connected, and makes it non-blocking.
    #[track_caller]
    pub fn from_owned_fd(socket: impl Into<OwnedFd>) -> io::Result<Self> {
        let socket = socket.into();
        let kind = kernel::kind_of(socket.as_fd())?;
        Ok(Self(adopt(socket)?, kind))
    }

    /// Gives up the socket, in non-blocking mode.
    pub fn into_fd(self) -> io::Result<OwnedFd> {
        duplicate(&*self.0, "into_fd")
    }

    /// Gives it the name `path`, where no file may be yet.
    pub fn bind(&self, path: impl AsRef<Path>) -> io::Result<()> {
        let path = path.as_ref();
        let bind = || with_endpoint(&self.0, |it| it.bind(&address_at(path)?));
        let bound = call_at(IoKind::Bind, path).run_now(bind);
        bound.map_err(|error| with_context(error, format_args!("bind to {path:?}")))
    }

    /// Listens, with room for `backlog` connections that wait to be accepted.
    pub fn listen(self, backlog: u32) -> io::Result<UnixListener> {
        UnixListener::listen(self.of_kind(UnixKind::Stream, "listen")?, backlog)
    }

    /// Connects as [`UnixStream::connect`] does. Dropping the future closes the socket.
    pub async fn connect(self, path: impl AsRef<Path>) -> io::Result<UnixStream> {
        let socket = self.of_kind(UnixKind::Stream, "connect")?;
        let path = path.as_ref();
        let attempt = || UnixStream::try_connect(Arc::clone(&socket), path);
        let stream = call_at(IoKind::Connect, path).run(|| until_there_is_room(attempt)).await;
        stream.map_err(|error| with_context(error, format_args!("connect to {path:?}")))
    }

    /// Makes it ready to send and receive.
    pub fn datagram(self) -> io::Result<UnixDatagram> {
        self.of_kind(UnixKind::Datagram, "datagram").map(UnixDatagram::new)
    }

    fn of_kind(self, kind: UnixKind, call: &str) -> io::Result<Arc<dyn ByteStream>> {
        if self.1 == kind {
            return Ok(self.0);
        }
        let message = format!("`{call}` needs a {kind:?} socket, and this is a {:?} one", self.1);
        Err(io::Error::new(io::ErrorKind::InvalidInput, message.to_lowercase()))
    }

    accessors! {
        /// `SO_SNDBUF`, in bytes, which also limits a datagram's size. Linux doubles what is set.
        send_buffer_size, set_send_buffer_size: u32 = SendBufferSize;
    }

    descriptor_method!();
}

descriptor_traits!(UnixSocket);
