use super::ToSocketAddrs;
use super::address::{call_at, try_each};
use crate::sys::{io_nbio, once, with_context};
use crate::trace::IoKind;
use crate::world::{Datagram, Interest, SocketOption, World};
use std::net::SocketAddr;
use std::os::fd::BorrowedFd;
use std::sync::Arc;
use std::{fmt, io};

/// A UDP socket. Dropping the future of any of its calls loses no datagram.
///
/// ```
/// use unspool::net::UdpSocket;
///
/// unspool::run(async {
///     let socket = UdpSocket::bind("127.0.0.1:0").await?;
///     socket.send_to(b"to myself", socket.local_addr()?).await?;
///     assert_eq!(socket.recv_from(&mut [0; 64]).await?, (9, socket.local_addr()?));
///     std::io::Result::Ok(())
/// })?;
/// # std::io::Result::Ok(())
/// ```
pub struct UdpSocket(Arc<dyn Datagram>);

impl UdpSocket {
    /// Binds to the first address of `address` that can be bound. Port 0 picks a free port.
    pub async fn bind(address: impl ToSocketAddrs) -> io::Result<Self> {
        try_each(address, |address| async move {
            let bind = || io_nbio(|| World::network()?.bind_udp(address));
            let socket = call_at(IoKind::Bind, address).run(bind).await;
            socket.map(Self).map_err(|error| with_context(error, format_args!("bind to {address}")))
        })
        .await
    }

    /// Takes over a socket from `std`, and makes it non-blocking.
    ///
    /// # Panics
    /// Outside a runtime.
    #[track_caller]
    pub fn from_std(socket: std::net::UdpSocket) -> io::Result<Self> {
        World::network()?.adopt_udp(socket).map(Self)
    }

    /// Makes `peer` the target of [`send`](Self::send), and the only source of datagrams.
    pub async fn connect(&self, peer: impl ToSocketAddrs) -> io::Result<()> {
        try_each(peer, |peer| async move {
            let connect = || io_nbio(|| self.0.connect(peer));
            let connected = call_at(IoKind::Connect, peer).run(connect).await;
            connected.map_err(|error| with_context(error, format_args!("connect to {peer}")))
        })
        .await
    }

    /// Sends one datagram to the first address of `target` that takes it.
    pub async fn send_to(&self, bytes: &[u8], target: impl ToSocketAddrs) -> io::Result<usize> {
        try_each(target, |target| self.send_one(bytes, Some(target))).await
    }

    /// Sends one datagram to the connected peer.
    pub async fn send(&self, bytes: &[u8]) -> io::Result<usize> {
        self.send_one(bytes, None).await
    }

    async fn send_one(&self, bytes: &[u8], target: Option<SocketAddr>) -> io::Result<usize> {
        once(&self.0, || Interest::Write, |socket| socket.send(bytes, target)).await
    }

    /// Waits for a datagram, and returns its length and its sender. What does not fit is dropped.
    pub async fn recv_from(&self, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
        once(&self.0, || Interest::Read, |socket| socket.recv(buffer)).await
    }

    /// Like [`recv_from`](Self::recv_from), without the sender.
    pub async fn recv(&self, buffer: &mut [u8]) -> io::Result<usize> {
        Ok(self.recv_from(buffer).await?.0)
    }

    /// This end's address.
    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.0.local_addr()
    }

    /// The connected peer's address.
    pub fn peer_addr(&self) -> io::Result<SocketAddr> {
        self.0.peer_addr()
    }

    /// Sets whether datagrams may go to a broadcast address.
    pub fn set_broadcast(&self, broadcast: bool) -> io::Result<()> {
        self.0.set_option(SocketOption::Broadcast, broadcast.into())
    }

    /// Whether datagrams may go to a broadcast address.
    pub fn broadcast(&self) -> io::Result<bool> {
        Ok(self.0.option(SocketOption::Broadcast)? != 0)
    }

    /// The operating system's descriptor, unless the scheduler's network has none. It gives access
    /// to every other socket option, multicast included.
    pub fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        self.0.descriptor()
    }
}

impl fmt::Debug for UdpSocket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("UdpSocket").field("local_addr", &self.local_addr().ok()).finish()
    }
}
