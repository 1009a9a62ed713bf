//! Unix sockets. They belong to the operating system, so they need a world that takes descriptors.

use super::backoff::Backoff;
use super::unix_address::{address_at, kernel_address, std_address};
use super::{ReadHalf, WriteHalf};
use crate::io::Descriptor;
use crate::io::descriptor::{descriptor_traits, shutdown};
use crate::io::polled::{reading_traits, writing_traits};
use crate::io::transfer::{reading_methods, writing_methods};
use crate::sys::{Intercepted, io_nbio, once, with_context};
use crate::time::sleep;
use crate::trace::{IoCall, IoKind, Subject};
use crate::world::{ByteStream, Interest};
use rustix::net::{RecvFlags, SendFlags, connect, getpeername, recvfrom, sendto};
use socket2::{Domain, SockRef, Socket, Type};
use std::io::{self, ErrorKind};
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::net::{self, SocketAddr};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

/// The pauses of a call whose peer is full, which double from the first to the last.
const PAUSES: (Duration, Duration) = (Duration::from_millis(1), Duration::from_millis(64));

/// A Unix socket that listens for connections. Dropping it leaves its file in place.
///
/// On Linux, for every kind of Unix socket, a path that begins with a NUL is a name in the abstract
/// namespace, which has no file.
pub struct UnixListener(Arc<dyn ByteStream>, Backoff);

/// A connection over a Unix socket.
///
/// ```
/// unspool::run(async {
///     let (near, far) = unspool::net::UnixStream::pair()?;
///     near.write_all(b"ping").await?;
///     assert_eq!(&*far.receive().await?, b"ping");
///     std::io::Result::Ok(())
/// })?;
/// # std::io::Result::Ok(())
/// ```
pub struct UnixStream(Arc<dyn ByteStream>);

/// A Unix socket for datagrams.
pub struct UnixDatagram(Arc<dyn ByteStream>);

descriptor_traits!(UnixListener, UnixStream, UnixDatagram);

#[track_caller]
fn adopt(socket: impl Into<OwnedFd>) -> io::Result<Arc<dyn ByteStream>> {
    Ok(Descriptor::new(socket)?.0)
}

/// Repeats `call` while its peer is full. The kernel has no event for room at a socket that this
/// one is not connected to.
async fn until_there_is_room<T>(mut call: impl FnMut() -> io::Result<T> + Send) -> io::Result<T> {
    let mut pause = PAUSES.0;
    loop {
        match io_nbio(&mut call).await {
            Err(e) if matches!(e.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
            result => return result,
        }
        sleep(pause).await;
        pause = PAUSES.1.min(pause * 2);
    }
}

fn call_at<'a>(kind: IoKind, path: &'a Path) -> Intercepted<impl Fn() -> IoCall<'a>> {
    let name = if kind == IoKind::Bind { "bind" } else { "connect" };
    Intercepted(move || IoCall::new(kind, name, Subject::UnixPath(Some(path))))
}

impl UnixListener {
    /// Listens at `path`, where no file may be yet.
    pub async fn bind(path: impl AsRef<Path>) -> io::Result<Self> {
        let path = path.as_ref();
        let bind = || Self::from_std(net::UnixListener::bind_addr(&address_at(path)?)?);
        let listener = call_at(IoKind::Bind, path).run(|| io_nbio(bind)).await;
        listener.map_err(|error| with_context(error, format_args!("listen on {path:?}")))
    }

    /// Takes over a listener from `std`, and makes it non-blocking.
    ///
    /// # Panics
    /// Outside a runtime.
    #[track_caller]
    pub fn from_std(listener: net::UnixListener) -> io::Result<Self> {
        Ok(Self(adopt(listener)?, Backoff::default()))
    }

    /// Waits for the next connection, as [`TcpListener::accept`](super::TcpListener::accept) does.
    pub async fn accept(&self) -> io::Result<(UnixStream, SocketAddr)> {
        let call = (IoKind::Accept, "accept", None);
        let accept =
            || once(&self.0, || Interest::Read, |it| it.whole(call, || self.try_accept(), |_| 0));
        let socket = self.1.accept(accept).await?;
        let peer = std_address(getpeername(&socket).ok().flatten())?;
        Ok((UnixStream(adopt(socket)?), peer))
    }

    fn try_accept(&self) -> io::Result<Socket> {
        let accepted = SockRef::from(self).accept();
        accepted.map(|(socket, _)| socket).map_err(|error| match error.kind() {
            ErrorKind::ConnectionAborted => ErrorKind::Interrupted.into(),
            #[cfg(target_os = "linux")]
            ErrorKind::WouldBlock if self.is_shut_down() => rustix::io::Errno::INVAL.into(),
            _ => error,
        })
    }

    /// Linux tells that only to a blocking `accept`, as `EINVAL`. Ours would wait for ever.
    #[cfg(target_os = "linux")]
    fn is_shut_down(&self) -> bool {
        use rustix::event::{PollFd, PollFlags, Timespec, poll};
        poll(&mut [PollFd::new(self, PollFlags::RDHUP)], Some(&Timespec::default())) == Ok(1)
    }
}

impl UnixStream {
    /// Connects to the listener at `path`, and waits while its backlog is full.
    pub async fn connect(path: impl AsRef<Path>) -> io::Result<Self> {
        let path = path.as_ref();
        let attempt = || {
            let target = kernel_address(&address_at(path)?)?;
            let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
            socket.set_nonblocking(true)?;
            connect(&socket, &target)?;
            adopt(socket).map(Self)
        };
        let stream = call_at(IoKind::Connect, path).run(|| until_there_is_room(attempt)).await;
        stream.map_err(|error| with_context(error, format_args!("connect to {path:?}")))
    }

    /// Two ends of a connection that has no path.
    ///
    /// # Panics
    /// Outside a runtime.
    #[track_caller]
    pub fn pair() -> io::Result<(Self, Self)> {
        let (near, far) = net::UnixStream::pair()?;
        Ok((Self::from_std(near)?, Self::from_std(far)?))
    }

    /// Takes over a connection from `std`, and makes it non-blocking.
    ///
    /// # Panics
    /// Outside a runtime.
    #[track_caller]
    pub fn from_std(stream: net::UnixStream) -> io::Result<Self> {
        adopt(stream).map(Self)
    }

    reading_methods!();
    writing_methods!();

    /// Closes one direction, or both. On a connection that is over already, it succeeds.
    pub async fn shutdown(&self, how: Shutdown) -> io::Result<()> {
        shutdown(&self.0, how).await
    }

    /// Splits the stream, so that one thread can own the reading and another the writing.
    pub fn into_split(self) -> (ReadHalf, WriteHalf) {
        (ReadHalf(Arc::clone(&self.0)), WriteHalf(self.0))
    }
}

impl UnixDatagram {
    /// Binds to `path`, where no file may be yet.
    pub async fn bind(path: impl AsRef<Path>) -> io::Result<Self> {
        let path = path.as_ref();
        let bind = || Self::from_std(net::UnixDatagram::bind_addr(&address_at(path)?)?);
        let socket = call_at(IoKind::Bind, path).run(|| io_nbio(bind)).await;
        socket.map_err(|error| with_context(error, format_args!("bind to {path:?}")))
    }

    /// Takes over a socket from `std`, such as an unbound or a connected one, and makes it
    /// non-blocking.
    ///
    /// # Panics
    /// Outside a runtime.
    #[track_caller]
    pub fn from_std(socket: net::UnixDatagram) -> io::Result<Self> {
        adopt(socket).map(Self)
    }

    /// Sends one datagram to the connected peer.
    pub async fn send(&self, bytes: &[u8]) -> io::Result<usize> {
        let call = (IoKind::Write, "send", Some(bytes.len()));
        once(&self.0, || Interest::Write, |it| it.whole(call, || self.0.write(bytes), |n| *n)).await
    }

    /// Sends one datagram to the socket at `path`, and waits while that is full.
    pub async fn send_to(&self, bytes: &[u8], path: impl AsRef<Path>) -> io::Result<usize> {
        let target = address_at(path.as_ref())?;
        self.send_to_addr(bytes, &target).await
    }

    /// Like [`send_to`](Self::send_to), for any address, such as a sender's.
    pub async fn send_to_addr(&self, bytes: &[u8], target: &SocketAddr) -> io::Result<usize> {
        let call = || IoCall::new(IoKind::Write, "send", Subject::UnixPath(target.as_pathname()));
        let target = kernel_address(target)?;
        let send =
            |_| until_there_is_room(|| Ok(sendto(self, bytes, SendFlags::empty(), &target)?));
        Intercepted(|| call().of_bytes(bytes.len(), false)).transfer(send).await
    }

    /// Waits for a datagram, and returns its length and its sender. What does not fit is dropped.
    pub async fn recv_from(&self, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
        let call = (IoKind::Read, "receive", Some(buffer.len()));
        let mut receive = || Ok(recvfrom(self, &mut *buffer, RecvFlags::empty())?);
        let received =
            once(&self.0, || Interest::Read, |it| it.whole(call, &mut receive, |got| got.0));
        let (len, _, sender) = received.await?;
        Ok((len, std_address(sender)?))
    }
}

reading_traits!(UnixStream);
writing_traits!(UnixStream);
