//! Sockets, as a world provides them.
//!
//! No method of a socket blocks. One that would returns `WouldBlock`, and the socket later
//! [sets](Readiness::set) its readiness when there is a reason to try again.

use super::{Buffer, Readiness, unsupported};
use std::any::Any;
use std::io::{self, IoSlice};
use std::net::{Shutdown, SocketAddr};
use std::os::fd::{BorrowedFd, OwnedFd};
use std::sync::Arc;

/// Makes sockets and looks up names.
pub trait Network: Send + Sync + 'static {
    /// What every method that is not overridden passes its call on to. Without one, such a method
    /// fails as unsupported.
    fn wrapped(&self) -> Option<&dyn Network> {
        None
    }

    /// Makes a TCP socket that listens on `address`.
    fn listen(&self, address: SocketAddr, setup: &SocketSetup) -> io::Result<Arc<dyn Listener>> {
        self.wrapped().ok_or_else(|| unsupported("TCP"))?.listen(address, setup)
    }

    /// Starts a TCP connection, which [`ByteStream::finish_connect`] completes.
    fn connect(&self, address: SocketAddr, setup: &SocketSetup) -> io::Result<Arc<dyn ByteStream>> {
        self.wrapped().ok_or_else(|| unsupported("TCP"))?.connect(address, setup)
    }

    /// Makes a UDP socket that is bound to `address`.
    fn bind_udp(&self, address: SocketAddr) -> io::Result<Arc<dyn Datagram>> {
        self.wrapped().ok_or_else(|| unsupported("UDP"))?.bind_udp(address)
    }

    /// Takes over a UDP socket of the operating system.
    fn adopt_udp(&self, socket: std::net::UdpSocket) -> io::Result<Arc<dyn Datagram>> {
        self.wrapped()
            .ok_or_else(|| unsupported("the operating system's sockets"))?
            .adopt_udp(socket)
    }

    /// Looks up a host name. This may block: it is called in a blocking job.
    fn resolve(&self, host: &str, port: u16) -> io::Result<Vec<SocketAddr>> {
        self.wrapped().ok_or_else(|| unsupported("name look-up"))?.resolve(host, port)
    }

    /// Takes over a listener of the operating system.
    fn adopt_listener(&self, listener: std::net::TcpListener) -> io::Result<Arc<dyn Listener>> {
        self.wrapped()
            .ok_or_else(|| unsupported("the operating system's sockets"))?
            .adopt_listener(listener)
    }

    /// Takes over a connection of the operating system.
    fn adopt_stream(&self, stream: std::net::TcpStream) -> io::Result<Arc<dyn ByteStream>> {
        self.wrapped()
            .ok_or_else(|| unsupported("the operating system's sockets"))?
            .adopt_stream(stream)
    }

    /// Takes over any descriptor, as a stream that has no addresses. Its mode is left as it is.
    fn adopt_descriptor(&self, descriptor: OwnedFd) -> io::Result<Arc<dyn ByteStream>> {
        self.wrapped()
            .ok_or_else(|| unsupported("the operating system's descriptors"))?
            .adopt_descriptor(descriptor)
    }
}

/// Anything that a thread can wait for the readiness of. Dropping it closes it.
pub trait Source: Any + Send + Sync {
    /// Always the same one.
    fn readiness(&self) -> &Readiness;

    /// The operating system's descriptor, if there is one behind this source.
    fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        None
    }

    /// Sets an option, if this is a socket that has it.
    fn set_option(&self, option: SocketOption, value: u32) -> io::Result<()> {
        let _ = value;
        Err(unsupported(&format!("the socket option {option:?}")))
    }

    /// Gets an option, if this is a socket that has it.
    fn option(&self, option: SocketOption) -> io::Result<u32> {
        Err(unsupported(&format!("the socket option {option:?}")))
    }
}

/// A listening TCP socket. It is ready to read when a connection may be waiting.
pub trait Listener: Source {
    /// Takes the next connection, with its peer's address.
    fn accept(&self) -> io::Result<(Arc<dyn ByteStream>, SocketAddr)>;

    /// The address that it listens on.
    fn local_addr(&self) -> io::Result<SocketAddr>;
}

/// A TCP connection.
pub trait ByteStream: Source {
    /// Says how connecting ended, or `WouldBlock` until the stream becomes ready to write.
    fn finish_connect(&self) -> io::Result<()>;

    /// Reads some bytes, or none at the end of the stream.
    fn read(&self, buffer: &mut [u8]) -> io::Result<usize>;

    /// Reads into a borrowed buffer.
    fn receive(&self) -> io::Result<Buffer> {
        Buffer::fill(|buffer| self.read(buffer))
    }

    /// Writes some of the bytes.
    fn write(&self, bytes: &[u8]) -> io::Result<usize>;

    /// Writes some of the bytes of several slices, in order.
    fn write_vectored(&self, slices: &[IoSlice<'_>]) -> io::Result<usize> {
        self.write(slices.iter().find(|slice| !slice.is_empty()).map_or(&[], |slice| slice))
    }

    /// Writes some of `len` bytes of a file from `offset` without copying them, or none at its end.
    /// If that is `Unsupported`, the caller copies.
    fn send_file(&self, file: BorrowedFd<'_>, offset: u64, len: usize) -> io::Result<usize> {
        let _ = (file, offset, len);
        Err(io::ErrorKind::Unsupported.into())
    }

    /// The [descriptor](Source::descriptor), for the program to use. It may duplicate that or wait
    /// on it, so a stream that reads ahead should stop.
    fn lend_descriptor(&self) -> Option<BorrowedFd<'_>> {
        self.descriptor()
    }

    /// Closes one direction, or both.
    fn shutdown(&self, how: Shutdown) -> io::Result<()>;

    /// This end's address.
    fn local_addr(&self) -> io::Result<SocketAddr>;

    /// The other end's address.
    fn peer_addr(&self) -> io::Result<SocketAddr>;
}

/// A UDP socket.
pub trait Datagram: Source {
    /// Sends one datagram, to `target` or else to the connected peer.
    fn send(&self, bytes: &[u8], target: Option<SocketAddr>) -> io::Result<usize>;

    /// Receives one datagram, and drops what does not fit.
    fn recv(&self, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr)>;

    /// Makes `peer` the default target and the only source.
    fn connect(&self, peer: SocketAddr) -> io::Result<()>;

    /// This end's address.
    fn local_addr(&self) -> io::Result<SocketAddr>;

    /// The connected peer's address.
    fn peer_addr(&self) -> io::Result<SocketAddr>;
}

/// A socket option. A switch has the value 0 or 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SocketOption {
    /// `TCP_NODELAY`.
    NoDelay,
    /// The hop limit: `IP_TTL` for IPv4 packets, and `IPV6_UNICAST_HOPS` for IPv6 packets.
    Ttl,
    /// Seconds of silence before keep-alive probes start, or 0 for none.
    KeepAlive,
    /// `SO_LINGER` with a time of zero.
    ResetOnClose,
    /// `SO_SNDBUF`, in bytes.
    SendBufferSize,
    /// `SO_RCVBUF`, in bytes.
    RecvBufferSize,
    /// `SO_REUSEADDR`.
    ReuseAddress,
    /// `SO_REUSEPORT`.
    ReusePort,
    /// `IPV6_V6ONLY`.
    OnlyV6,
    /// `SO_BROADCAST`.
    Broadcast,
}

/// What to do to a socket before it listens or connects.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SocketSetup {
    /// To be set in this order.
    pub options: Vec<(SocketOption, u32)>,
    /// For a listener, how many connections may wait to be accepted.
    pub backlog: u32,
    /// For a connection, the address to connect from.
    pub local_addr: Option<SocketAddr>,
}

impl Default for SocketSetup {
    fn default() -> Self {
        Self { options: Vec::new(), backlog: 4096, local_addr: None }
    }
}
