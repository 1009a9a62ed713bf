//! The virtual network behind the traits of a world.

use super::super::super::sync::{Mutex, MutexGuard, lock};
use super::tcp::Opened;
use super::{Net, SocketId};
use rustix::io::Errno;
use std::io::{self, IoSlice};
use std::net::{Shutdown, SocketAddr};
use std::sync::Arc;
use unspool::world::{
    ByteStream, Datagram, Listener, Network, Readiness, SocketOption, SocketSetup, Source,
};

/// The most bytes that a vectored write gathers.
const MAX_GATHERED: usize = 256 * 1024;

pub(in super::super) struct VirtualNetwork(pub(in super::super) Arc<Mutex<Net>>);

/// Options are remembered, the latest last. Only two have an effect: `ReusePort` and `ResetOnClose`.
type Options = Vec<(SocketOption, u32)>;

struct Socket {
    net: Arc<Mutex<Net>>,
    id: SocketId,
    readiness: Arc<Readiness>,
    options: Mutex<Options>,
}

struct TcpListener(Socket, SocketAddr);

struct TcpStream {
    socket: Socket,
    local: SocketAddr,
    peer: SocketAddr,
}

struct UdpSocket(Socket);

fn value_of(options: &Options, option: SocketOption) -> u32 {
    let set = options.iter().rev().find(|(other, _)| *other == option).map(|(_, value)| *value);
    set.unwrap_or(match option {
        SocketOption::Ttl => 64,
        SocketOption::SendBufferSize | SocketOption::RecvBufferSize => 128 * 1024,
        _ => 0,
    })
}

impl Socket {
    fn new(
        net: &Arc<Mutex<Net>>,
        id: SocketId,
        readiness: Arc<Readiness>,
        options: Options,
    ) -> Self {
        Self { net: Arc::clone(net), id, readiness, options: Mutex::new(options) }
    }

    fn net(&self) -> MutexGuard<'_, Net> {
        lock(&self.net)
    }
}

fn stream(net: &Arc<Mutex<Net>>, opened: Opened, options: Options) -> Arc<dyn ByteStream> {
    let Opened { id, readiness, local, peer } = opened;
    Arc::new(TcpStream { socket: Socket::new(net, id, readiness, options), local, peer })
}

impl Network for VirtualNetwork {
    fn listen(&self, address: SocketAddr, setup: &SocketSetup) -> io::Result<Arc<dyn Listener>> {
        let is_shared = value_of(&setup.options, SocketOption::ReusePort) != 0;
        let Opened { id, readiness, local, .. } =
            lock(&self.0).listen(address, setup.backlog, is_shared)?;
        Ok(Arc::new(TcpListener(Socket::new(&self.0, id, readiness, setup.options.clone()), local)))
    }

    fn connect(&self, address: SocketAddr, setup: &SocketSetup) -> io::Result<Arc<dyn ByteStream>> {
        let opened = lock(&self.0).connect(address, setup.local_addr)?;
        Ok(stream(&self.0, opened, setup.options.clone()))
    }

    fn bind_udp(&self, address: SocketAddr) -> io::Result<Arc<dyn Datagram>> {
        let (id, readiness) = lock(&self.0).bind_udp(address)?;
        Ok(Arc::new(UdpSocket(Socket::new(&self.0, id, readiness, Vec::new()))))
    }

    fn resolve(&self, host: &str, port: u16) -> io::Result<Vec<SocketAddr>> {
        Ok(vec![SocketAddr::new(lock(&self.0).resolve(host)?, port)])
    }
}

macro_rules! source {
    ($type:ty, $field:tt) => {
        impl Source for $type {
            fn readiness(&self) -> &Readiness {
                &self.$field.readiness
            }

            fn set_option(&self, option: SocketOption, value: u32) -> io::Result<()> {
                if option == SocketOption::Ttl && !(1..=255).contains(&value) {
                    return Err(Errno::INVAL.into());
                }
                let mut options = lock(&self.$field.options);
                options.retain(|(other, _)| *other != option);
                options.push((option, value));
                Ok(())
            }

            fn option(&self, option: SocketOption) -> io::Result<u32> {
                Ok(value_of(&lock(&self.$field.options), option))
            }
        }
    };
}
source!(TcpListener, 0);
source!(TcpStream, socket);
source!(UdpSocket, 0);

impl Listener for TcpListener {
    fn accept(&self) -> io::Result<(Arc<dyn ByteStream>, SocketAddr)> {
        let opened = self.0.net().accept(self.0.id)?;
        let peer = opened.peer;
        Ok((stream(&self.0.net, opened, lock(&self.0.options).clone()), peer))
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        Ok(self.1)
    }
}

impl ByteStream for TcpStream {
    fn finish_connect(&self) -> io::Result<()> {
        self.socket.net().finish_connect(self.socket.id)
    }

    fn read(&self, buffer: &mut [u8]) -> io::Result<usize> {
        self.socket.net().read(self.socket.id, buffer)
    }

    fn write(&self, bytes: &[u8]) -> io::Result<usize> {
        self.socket.net().write(self.socket.id, bytes)
    }

    fn write_vectored(&self, slices: &[IoSlice<'_>]) -> io::Result<usize> {
        let mut bytes = Vec::new();
        for slice in slices {
            bytes.extend_from_slice(&slice[..slice.len().min(MAX_GATHERED - bytes.len())]);
        }
        self.write(&bytes)
    }

    fn shutdown(&self, how: Shutdown) -> io::Result<()> {
        self.socket.net().shutdown(self.socket.id, how)
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        Ok(self.local)
    }

    fn peer_addr(&self) -> io::Result<SocketAddr> {
        Ok(self.peer)
    }
}

impl Datagram for UdpSocket {
    fn send(&self, bytes: &[u8], target: Option<SocketAddr>) -> io::Result<usize> {
        self.0.net().send_datagram(self.0.id, bytes, target)
    }

    fn recv(&self, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
        self.0.net().udp_socket(self.0.id)?.receive(buffer)
    }

    fn connect(&self, peer: SocketAddr) -> io::Result<()> {
        self.0.net().udp_socket(self.0.id).map(|socket| socket.connect(peer))
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        Ok(self.0.net().udp_socket(self.0.id)?.local())
    }

    fn peer_addr(&self) -> io::Result<SocketAddr> {
        Ok(self.0.net().udp_socket(self.0.id)?.peer().ok_or(Errno::NOTCONN)?)
    }
}

impl Drop for TcpListener {
    fn drop(&mut self) {
        self.0.net().close_listener(self.0.id);
    }
}

impl Drop for TcpStream {
    fn drop(&mut self) {
        let resets = value_of(&lock(&self.socket.options), SocketOption::ResetOnClose) != 0;
        self.socket.net().close(self.socket.id, resets);
    }
}

impl Drop for UdpSocket {
    fn drop(&mut self) {
        self.0.net().close_udp(self.0.id);
    }
}
