use super::methods::{
    address_methods, datagram_methods, fill, forward, forward_async, forward_poll, socket,
};
use super::{ToSocketAddrs, os_error};
use crate::runtime::drivers;
use bytes::BufMut;
use real::io::ReadBuf;
use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::task::{Context, Poll};

socket! {
    /// An [`unspool::net::UdpSocket`], into and from which it converts.
    UdpSocket, std::net::UdpSocket, Common
}

impl UdpSocket {
    /// Binds to the first address of `addr` that can be bound.
    pub async fn bind<A: ToSocketAddrs>(addr: A) -> io::Result<Self> {
        drivers::opening(unspool::net::UdpSocket::bind(addr)).await.map(Self::new).map_err(os_error)
    }

    fn adopt(socket: std::net::UdpSocket) -> io::Result<unspool::net::UdpSocket> {
        unspool::net::UdpSocket::from_std(socket)
    }

    /// Makes `addr` the target of [`send`](Self::send), and the only source.
    pub async fn connect<A: ToSocketAddrs>(&self, addr: A) -> io::Result<()> {
        self.home().run(self.0.connect(addr)).await.map_err(os_error)
    }

    /// Sends one datagram to the first address of `addr` that takes it. It is cancel safe.
    pub async fn send_to<A: ToSocketAddrs>(&self, buf: &[u8], addr: A) -> io::Result<usize> {
        self.home().run(self.0.send_to(buf, addr)).await.map_err(os_error)
    }

    datagram_methods!();
    address_methods!(local_addr, peer_addr);

    forward_async! {
        fn peek(buf: &mut [u8]) -> io::Result<usize>;
        fn peek_from(buf: &mut [u8]) -> io::Result<(usize, SocketAddr)>;
        fn peek_sender() -> io::Result<SocketAddr>;
    }

    /// [`peek`](Self::peek), for a hand-written future.
    pub fn poll_peek(&self, cx: &mut Context<'_>, buf: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        self.poll_peek_from(cx, buf).map_ok(drop)
    }

    /// [`peek_from`](Self::peek_from), for a hand-written future.
    pub fn poll_peek_from(
        &self,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<SocketAddr>> {
        self.home().poll(cx, |cx| fill(buf, |space| self.0.poll_peek_from(cx, space)))
    }

    forward_poll! {
        fn poll_send_to(buf: &[u8], target: SocketAddr) -> usize;
        fn poll_peek_sender() -> SocketAddr;
    }

    forward! {
        fn try_send_to(buf: &[u8], target: SocketAddr) -> io::Result<usize>;
        fn try_peek(buf: &mut [u8]) -> io::Result<usize>;
        fn try_peek_from(buf: &mut [u8]) -> io::Result<(usize, SocketAddr)>;
        fn try_peek_sender() -> io::Result<SocketAddr>;
        fn broadcast() -> io::Result<bool>;
        fn set_broadcast(on: bool) -> io::Result<()>;
        fn multicast_loop_v4() -> io::Result<bool>;
        fn set_multicast_loop_v4(on: bool) -> io::Result<()>;
        fn multicast_ttl_v4() -> io::Result<u32>;
        fn set_multicast_ttl_v4(ttl: u32) -> io::Result<()>;
        fn multicast_loop_v6() -> io::Result<bool>;
        fn set_multicast_loop_v6(on: bool) -> io::Result<()>;
        fn tclass_v6() -> io::Result<u32>;
        fn set_tclass_v6(tclass: u32) -> io::Result<()>;
        fn ttl() -> io::Result<u32>;
        fn set_ttl(ttl: u32) -> io::Result<()>;
        fn tos_v4() -> io::Result<u32>;
        fn set_tos_v4(tos: u32) -> io::Result<()>;
        fn device() -> io::Result<Option<Vec<u8>>>;
        fn bind_device(interface: Option<&[u8]>) -> io::Result<()>;
        fn join_multicast_v4(multiaddr: Ipv4Addr, interface: Ipv4Addr) -> io::Result<()>;
        fn leave_multicast_v4(multiaddr: Ipv4Addr, interface: Ipv4Addr) -> io::Result<()>;
        fn join_multicast_v6(multiaddr: &Ipv6Addr, interface: u32) -> io::Result<()>;
        fn leave_multicast_v6(multiaddr: &Ipv6Addr, interface: u32) -> io::Result<()>;
    }

    crate::net::methods::deprecated_tos_methods!();
}
