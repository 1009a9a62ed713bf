use crate::net::methods::descriptor_traits;
use crate::net::placeholder::{Options, Placeholder, intended_address};
use crate::net::{TcpListener, TcpStream, os_error};
use crate::runtime::Handle;
use crate::runtime::drivers;
use socket2::{Domain, SockRef, Socket, Type};
use std::fmt;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::os::fd::{AsFd, BorrowedFd, FromRawFd, IntoRawFd, RawFd};
use std::time::Duration;
use unspool::net::TcpSocket as Native;

/// A TCP socket that has yet to listen or connect. Until then it needs no runtime.
pub struct TcpSocket(Inner);

enum Inner {
    /// One of a network that has no descriptors.
    Virtual(Native, Placeholder),
    Kernel(Socket),
}

use Inner::{Kernel, Virtual};

fn native(is_ipv6: bool) -> io::Result<Native> {
    if is_ipv6 { Native::new_v6() } else { Native::new_v4() }
}

/// A socket to replace one of the kernel's, in a network that cannot take that over.
pub(super) fn bound_like(address: SocketAddr) -> io::Result<Native> {
    let socket = native(address.is_ipv6())?;
    if address.port() != 0 || !address.ip().is_unspecified() {
        socket.bind(address)?;
    }
    Ok(socket)
}

/// Each row has our getter and setter, and then `socket2`'s.
macro_rules! options {
    ($(
        $(#[$doc:meta])* $get:ident, $set:ident: $type:ty = $kernel_get:ident, $kernel_set:ident;
    )*) => {$(
        $(#[$doc])*
        pub fn $get(&self) -> io::Result<$type> {
            match &self.0 {
                Virtual(socket, _) => socket.$get(),
                Kernel(socket) => socket.$kernel_get().map(|value| value as _),
            }
        }

        #[doc = concat!("Sets [`", stringify!($get), "`](Self::", stringify!($get), ").")]
        pub fn $set(&self, value: $type) -> io::Result<()> {
            match &self.0 {
                Virtual(socket, _) => socket.$set(value),
                Kernel(socket) => socket.$kernel_set(value as _),
            }
        }
    )*};
}

impl TcpSocket {
    /// Makes a socket for IPv4.
    pub fn new_v4() -> io::Result<Self> {
        Self::open(Domain::IPV4)
    }

    /// Makes a socket for IPv6.
    pub fn new_v6() -> io::Result<Self> {
        Self::open(Domain::IPV6)
    }

    fn open(domain: Domain) -> io::Result<Self> {
        let Ok(runtime) = Handle::try_current() else {
            let socket = Socket::new(domain, Type::STREAM, None)?;
            socket.set_nonblocking(true)?;
            return Ok(Self(Kernel(socket)));
        };
        let socket = runtime.0.enter(|| native(domain == Domain::IPV6)).map_err(os_error)?;
        Ok(Self(match socket.descriptor() {
            Some(_) => Kernel(socket.into_fd()?.into()),
            None => Virtual(socket, Placeholder::default()),
        }))
    }

    /// Takes over a socket that is not connected. The simulator closes it when it is to listen or
    /// connect, and uses a virtual one.
    pub fn from_std_stream(std_stream: std::net::TcpStream) -> Self {
        Self(Kernel(std_stream.into()))
    }

    fn into_native(self) -> io::Result<Native> {
        let socket = match self.0 {
            Virtual(socket, _) => return Ok(socket),
            Kernel(socket) => socket,
        };
        let address = intended_address(socket.as_fd());
        match Native::from_std_stream(socket) {
            Err(error) if error.kind() == ErrorKind::Unsupported => bound_like(address?),
            adopted => adopted,
        }
    }

    /// Gives it an address.
    pub fn bind(&self, addr: SocketAddr) -> io::Result<()> {
        match &self.0 {
            Virtual(socket, _) => socket.bind(addr).map_err(os_error),
            Kernel(socket) => socket.bind(&addr.into()),
        }
    }

    /// Connects to `addr`.
    pub async fn connect(self, addr: SocketAddr) -> io::Result<TcpStream> {
        let socket = drivers::open(|| self.into_native())?;
        drivers::opening(socket.connect(addr)).await.map(TcpStream::new).map_err(os_error)
    }

    /// Listens, with room for `backlog` connections that wait.
    ///
    /// # Panics
    /// Outside a runtime.
    #[track_caller]
    pub fn listen(self, backlog: u32) -> io::Result<TcpListener> {
        drivers::open(|| self.into_native()?.listen(backlog)).map(TcpListener::new)
    }

    /// Its address.
    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        match &self.0 {
            Virtual(socket, _) => socket.local_addr(),
            Kernel(socket) => (socket.local_addr()?.as_socket())
                .ok_or_else(|| io::Error::new(ErrorKind::InvalidInput, "not an IP socket")),
        }
    }

    /// Takes `SO_ERROR`.
    pub fn take_error(&self) -> io::Result<Option<io::Error>> {
        SockRef::from(self).take_error()
    }

    options! {
        /// `SO_KEEPALIVE`.
        keepalive, set_keepalive: bool = keepalive, set_keepalive;
        /// `SO_REUSEADDR`.
        reuseaddr, set_reuseaddr: bool = reuse_address, set_reuse_address;
        /// `SO_REUSEPORT`.
        reuseport, set_reuseport: bool = reuse_port, set_reuse_port;
        /// `SO_SNDBUF`.
        send_buffer_size, set_send_buffer_size: u32 = send_buffer_size, set_send_buffer_size;
        /// `SO_RCVBUF`.
        recv_buffer_size, set_recv_buffer_size: u32 = recv_buffer_size, set_recv_buffer_size;
        /// `TCP_NODELAY`.
        nodelay, set_nodelay: bool = tcp_nodelay, set_tcp_nodelay;
        /// `IP_TOS`.
        tos_v4, set_tos_v4: u32 = tos_v4, set_tos_v4;
        /// `IPV6_TCLASS`.
        tclass_v6, set_tclass_v6: u32 = tclass_v6, set_tclass_v6;
    }

    crate::net::methods::deprecated_tos_methods!();

    /// `SO_LINGER`. A virtual socket keeps only a time of zero.
    pub fn linger(&self) -> io::Result<Option<Duration>> {
        match &self.0 {
            Virtual(socket, _) => Ok(socket.reset_on_close()?.then_some(Duration::ZERO)),
            Kernel(socket) => socket.linger(),
        }
    }

    /// Sets [`linger`](Self::linger).
    #[deprecated = "closing a socket that lingers blocks the worker"]
    pub fn set_linger(&self, dur: Option<Duration>) -> io::Result<()> {
        match &self.0 {
            Virtual(socket, _) => socket.set_reset_on_close(dur == Some(Duration::ZERO)),
            Kernel(socket) => socket.set_linger(dur),
        }
    }

    /// Makes closing reset the connection.
    pub fn set_zero_linger(&self) -> io::Result<()> {
        #[allow(deprecated, reason = "a time of zero does not block")]
        self.set_linger(Some(Duration::ZERO))
    }

    /// The interface that it is tied to.
    #[cfg(target_os = "linux")]
    pub fn device(&self) -> io::Result<Option<Vec<u8>>> {
        match &self.0 {
            Virtual(socket, _) => socket.device(),
            Kernel(socket) => socket.device(),
        }
    }

    /// Ties it to an interface, or to none.
    #[cfg(target_os = "linux")]
    pub fn bind_device(&self, interface: Option<&[u8]>) -> io::Result<()> {
        match &self.0 {
            Virtual(socket, _) => socket.bind_device(interface),
            Kernel(socket) => socket.bind_device(interface),
        }
    }
}

impl AsFd for TcpSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        match &self.0 {
            Virtual(_, placeholder) => placeholder.get(Options::Tcp),
            Kernel(socket) => socket.as_fd(),
        }
    }
}

#[allow(unsafe_code, reason = "the trait's method is unsafe")]
impl FromRawFd for TcpSocket {
    unsafe fn from_raw_fd(fd: RawFd) -> Self {
        // SAFETY: the caller gives up an open descriptor.
        Self(Kernel(unsafe { Socket::from_raw_fd(fd) }))
    }
}

/// It panics for a virtual socket.
impl IntoRawFd for TcpSocket {
    #[track_caller]
    fn into_raw_fd(self) -> RawFd {
        match self.0 {
            Virtual(..) => panic!("`TcpSocket::into_raw_fd` is not supported for a virtual socket"),
            Kernel(socket) => socket.into_raw_fd(),
        }
    }
}

impl fmt::Debug for TcpSocket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TcpSocket").field("local_addr", &self.local_addr().ok()).finish()
    }
}

descriptor_traits!(TcpSocket);
