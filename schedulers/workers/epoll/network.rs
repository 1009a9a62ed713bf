//! Making the kernel's sockets, in non-blocking mode.

use super::super::IoBackend;
use super::super::aio::{RingListener, RingSocket};
use super::descriptor::{Descriptor, Medium};
use super::options::set_option;
use rustix::io::Errno;
use socket2::{Domain, Socket, Type};
use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use unspool::world::{ByteStream, Datagram, Listener, Network, SocketOption, SocketSetup};

/// The operating system's network, which a runtime has unless it is given another.
///
/// To change one thing about it, wrap it:
///
/// ```
/// use std::net::SocketAddr;
/// use unspool::schedulers::workers::KernelNetwork;
/// use unspool::world::Network;
///
/// /// Resolves every name to this machine.
/// struct Hosts(KernelNetwork);
///
/// impl Network for Hosts {
///     fn wrapped(&self) -> Option<&dyn Network> {
///         Some(&self.0)
///     }
///
///     fn resolve(&self, _: &str, port: u16) -> std::io::Result<Vec<SocketAddr>> {
///         Ok(vec![([127, 0, 0, 1], port).into()])
///     }
/// }
///
/// let network = std::sync::Arc::new(Hosts(KernelNetwork::default()));
/// let runtime = unspool::Runtime::builder().network(network).build()?;
/// let listener = runtime.run(unspool::net::TcpListener::bind("any.name:0"))?;
/// assert!(listener.local_addr()?.ip().is_loopback());
/// # std::io::Result::Ok(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct KernelNetwork {
    uses_ring: bool,
}

impl KernelNetwork {
    /// Makes sockets for a runtime with this back end. The default's work on any, but never receive
    /// through io_uring.
    pub fn new(backend: IoBackend) -> Self {
        Self { uses_ring: backend == IoBackend::Uring }
    }

    fn listener(&self, socket: impl Into<OwnedFd>) -> Arc<dyn Listener> {
        let direct = Descriptor::new(socket.into(), Medium::Tcp);
        if self.uses_ring { Arc::new(RingListener(direct)) } else { direct }
    }

    fn stream(&self, socket: impl Into<OwnedFd>) -> Arc<dyn ByteStream> {
        let direct = Descriptor::new(socket.into(), Medium::Tcp);
        if self.uses_ring { RingSocket::new(direct) } else { direct }
    }
}

fn open(address: SocketAddr, setup: &SocketSetup) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_nonblocking(true)?;
    for &(option, value) in &setup.options {
        if option != SocketOption::OnlyV6 || address.is_ipv6() {
            set_option(socket.as_fd(), option, value)?;
        }
    }
    Ok(socket)
}

impl Network for KernelNetwork {
    fn listen(&self, address: SocketAddr, setup: &SocketSetup) -> io::Result<Arc<dyn Listener>> {
        let socket = open(address, setup)?;
        socket.bind(&address.into())?;
        socket.listen(setup.backlog.try_into().unwrap_or(i32::MAX))?;
        Ok(self.listener(socket))
    }

    fn connect(&self, address: SocketAddr, setup: &SocketSetup) -> io::Result<Arc<dyn ByteStream>> {
        let socket = open(address, setup)?;
        if let Some(local) = setup.local_addr {
            socket.bind(&local.into())?;
        }
        match rustix::net::connect(&socket, &address) {
            // After a signal, too, the connection goes on being made.
            Ok(()) | Err(Errno::INPROGRESS | Errno::INTR) => Ok(self.stream(socket)),
            Err(error) => Err(error.into()),
        }
    }

    fn bind_udp(&self, address: SocketAddr) -> io::Result<Arc<dyn Datagram>> {
        self.adopt_udp(std::net::UdpSocket::bind(address)?)
    }

    fn resolve(&self, host: &str, port: u16) -> io::Result<Vec<SocketAddr>> {
        Ok((host, port).to_socket_addrs()?.collect())
    }

    fn adopt_listener(&self, listener: std::net::TcpListener) -> io::Result<Arc<dyn Listener>> {
        listener.set_nonblocking(true)?;
        Ok(self.listener(listener))
    }

    fn adopt_stream(&self, stream: std::net::TcpStream) -> io::Result<Arc<dyn ByteStream>> {
        stream.set_nonblocking(true)?;
        // It may have duplicates, whose bytes a ring would take.
        Ok(Descriptor::new(stream.into(), Medium::Tcp))
    }

    fn adopt_udp(&self, socket: std::net::UdpSocket) -> io::Result<Arc<dyn Datagram>> {
        socket.set_nonblocking(true)?;
        Ok(Descriptor::new(socket.into(), Medium::Socket))
    }

    fn adopt_descriptor(&self, descriptor: OwnedFd) -> io::Result<Arc<dyn ByteStream>> {
        let is_socket = rustix::net::sockopt::socket_type(&descriptor).is_ok();
        Ok(Descriptor::new(descriptor, if is_socket { Medium::Socket } else { Medium::NotSocket }))
    }
}
