use crate::net::methods::{
    address_methods, async_read, async_write, fill, forward, forward_async, socket, stream_methods,
};
use crate::net::{ToSocketAddrs, os_error};
use crate::runtime::drivers;
use real::io::ReadBuf;
use socket2::SockRef;
use std::io;
use std::net::SocketAddr;
use std::task::{Context, Poll};
use std::time::Duration;

socket! {
    /// An [`unspool::net::TcpStream`], into and from which it converts.
    TcpStream, std::net::TcpStream, Tcp
}

impl TcpStream {
    /// Connects to the first address of `addr` that accepts.
    pub async fn connect<A: ToSocketAddrs>(addr: A) -> io::Result<Self> {
        drivers::opening(unspool::net::TcpStream::connect(addr))
            .await
            .map(Self::new)
            .map_err(os_error)
    }

    fn adopt(stream: std::net::TcpStream) -> io::Result<unspool::net::TcpStream> {
        unspool::net::TcpStream::from_std(stream)
    }

    stream_methods!();
    address_methods!(local_addr, peer_addr);

    forward_async! {
        fn peek(buf: &mut [u8]) -> io::Result<usize>;
    }

    /// [`peek`](Self::peek), for a hand-written future.
    pub fn poll_peek(
        &self,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<usize>> {
        self.home()
            .poll(cx, |cx| fill(buf, |space| self.0.poll_peek(cx, space).map_ok(|len| (len, len))))
    }

    forward! {
        fn nodelay() -> io::Result<bool>;
        fn set_nodelay(nodelay: bool) -> io::Result<()>;
        fn quickack() -> io::Result<bool>;
        fn set_quickack(quickack: bool) -> io::Result<()>;
        fn ttl() -> io::Result<u32>;
        fn set_ttl(ttl: u32) -> io::Result<()>;
    }

    /// `SO_LINGER`. A virtual socket keeps only a time of zero.
    pub fn linger(&self) -> io::Result<Option<Duration>> {
        match self.0.descriptor() {
            Some(descriptor) => SockRef::from(&descriptor).linger(),
            None => Ok(self.0.reset_on_close()?.then_some(Duration::ZERO)),
        }
    }

    /// Sets [`linger`](Self::linger).
    #[deprecated = "closing a socket that lingers blocks the worker"]
    pub fn set_linger(&self, dur: Option<Duration>) -> io::Result<()> {
        match self.0.descriptor() {
            Some(descriptor) => SockRef::from(&descriptor).set_linger(dur),
            None => self.0.set_reset_on_close(dur == Some(Duration::ZERO)),
        }
    }

    /// Makes closing reset the connection.
    pub fn set_zero_linger(&self) -> io::Result<()> {
        self.0.set_reset_on_close(true)
    }
}

impl AsRef<Self> for TcpStream {
    fn as_ref(&self) -> &Self {
        self
    }
}

async_read!(TcpStream);
async_write!(TcpStream);
