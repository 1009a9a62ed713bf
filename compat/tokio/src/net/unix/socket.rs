use crate::net::methods::descriptor_traits;
use crate::net::placeholder::{Options, Placeholder};
use crate::net::{UnixDatagram, UnixListener, UnixStream, os_error};
use crate::runtime::Handle;
use crate::runtime::drivers;
use socket2::{Domain, SockAddr, Socket, Type};
use std::os::fd::{AsFd, BorrowedFd, FromRawFd, IntoRawFd, RawFd};
use std::path::Path;
use std::{fmt, io};
use unspool::net::UnixSocket as Native;

/// A Unix socket that has yet to listen, connect or carry datagrams. Until then it needs no
/// runtime.
pub struct UnixSocket(Inner);

enum Inner {
    /// One of a network that has no descriptors.
    Virtual(Native, Placeholder),
    Kernel(Socket),
}

use Inner::{Kernel, Virtual};

impl UnixSocket {
    /// Makes a socket that is to carry datagrams.
    pub fn new_datagram() -> io::Result<Self> {
        Self::open(Type::DGRAM, Native::new_datagram)
    }

    /// Makes a socket that is to listen or connect.
    pub fn new_stream() -> io::Result<Self> {
        Self::open(Type::STREAM, Native::new_stream)
    }

    fn open(kind: Type, native: fn() -> io::Result<Native>) -> io::Result<Self> {
        let Ok(runtime) = Handle::try_current() else {
            let socket = Socket::new(Domain::UNIX, kind, None)?;
            socket.set_nonblocking(true)?;
            return Ok(Self(Kernel(socket)));
        };
        let socket = runtime.0.enter(native).map_err(os_error)?;
        Ok(Self(match socket.descriptor() {
            Some(_) => Kernel(socket.into_fd()?.into()),
            None => Virtual(socket, Placeholder::default()),
        }))
    }

    fn into_native(self) -> io::Result<Native> {
        match self.0 {
            Virtual(socket, _) => Ok(socket),
            Kernel(socket) => Native::from_owned_fd(socket),
        }
    }

    /// Gives it the name `path`.
    pub fn bind(&self, path: impl AsRef<Path>) -> io::Result<()> {
        match &self.0 {
            Virtual(socket, _) => socket.bind(path).map_err(os_error),
            Kernel(socket) => socket.bind(&SockAddr::unix(path)?),
        }
    }

    /// Listens, with room for `backlog` connections that wait.
    #[track_caller]
    pub fn listen(self, backlog: u32) -> io::Result<UnixListener> {
        drivers::open(|| self.into_native()?.listen(backlog)).map(UnixListener::new)
    }

    /// Connects to the listener at `path`.
    pub async fn connect(self, path: impl AsRef<Path>) -> io::Result<UnixStream> {
        let socket = drivers::open(|| self.into_native())?;
        drivers::opening(socket.connect(path)).await.map(UnixStream::new).map_err(os_error)
    }

    /// Makes it ready to send and receive.
    #[track_caller]
    pub fn datagram(self) -> io::Result<UnixDatagram> {
        drivers::open(|| self.into_native()?.datagram()).map(UnixDatagram::new)
    }
}

impl AsFd for UnixSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        match &self.0 {
            Virtual(_, placeholder) => placeholder.get(Options::Common),
            Kernel(socket) => socket.as_fd(),
        }
    }
}

#[allow(unsafe_code, reason = "the trait's method is unsafe")]
impl FromRawFd for UnixSocket {
    unsafe fn from_raw_fd(fd: RawFd) -> Self {
        // SAFETY: the caller gives up an open descriptor.
        Self(Kernel(unsafe { Socket::from_raw_fd(fd) }))
    }
}

/// It panics for a virtual socket.
impl IntoRawFd for UnixSocket {
    #[track_caller]
    fn into_raw_fd(self) -> RawFd {
        match self.0 {
            Virtual(..) => panic!("`UnixSocket::into_raw_fd` is not supported in the simulator"),
            Kernel(socket) => socket.into_raw_fd(),
        }
    }
}

impl fmt::Debug for UnixSocket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Virtual(socket, _) => socket.fmt(f),
            Kernel(socket) => f.debug_tuple("UnixSocket").field(&socket.as_fd()).finish(),
        }
    }
}

descriptor_traits!(UnixSocket);
