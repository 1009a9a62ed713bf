use super::SocketAddr;
use crate::net::methods::{address_methods, datagram_methods, forward, socket};
use crate::net::os_error;
use crate::runtime::drivers;
use bytes::BufMut;
use real::io::ReadBuf;
use std::io;
use std::net::Shutdown;
use std::os::unix::net;
use std::path::Path;
use std::task::{Context, Poll};

socket! {
    /// An [`unspool::net::UnixDatagram`], into and from which it converts. Making one panics
    /// outside a runtime.
    UnixDatagram, net::UnixDatagram, Common
}

impl UnixDatagram {
    /// Binds to `path`.
    #[track_caller]
    pub fn bind<P: AsRef<Path>>(path: P) -> io::Result<Self> {
        let bind = || {
            let socket = unspool::net::UnixSocket::new_datagram()?;
            socket.bind(path)?;
            socket.datagram()
        };
        drivers::open(bind).map(Self::new)
    }

    /// Makes a socket that has no name.
    #[track_caller]
    pub fn unbound() -> io::Result<Self> {
        drivers::open(unspool::net::UnixDatagram::unbound).map(Self::new)
    }

    /// Two sockets that are connected to each other.
    #[track_caller]
    pub fn pair() -> io::Result<(Self, Self)> {
        let (near, far) = drivers::open(unspool::net::UnixDatagram::pair)?;
        Ok((near.into(), far.into()))
    }

    fn adopt(socket: net::UnixDatagram) -> io::Result<unspool::net::UnixDatagram> {
        unspool::net::UnixDatagram::from_std(socket)
    }

    /// Makes the socket at `path` the target of [`send`](Self::send), and the only source.
    pub fn connect<P: AsRef<Path>>(&self, path: P) -> io::Result<()> {
        self.0.connect(path).map_err(os_error)
    }

    /// Sends one datagram to the socket at `target`. It is cancel safe.
    pub async fn send_to<P: AsRef<Path>>(&self, buf: &[u8], target: P) -> io::Result<usize> {
        self.home().run(self.0.send_to(buf, target)).await
    }

    /// Like [`send_to`](Self::send_to), with `WouldBlock` in place of waiting.
    pub fn try_send_to<P: AsRef<Path>>(&self, buf: &[u8], target: P) -> io::Result<usize> {
        self.0.try_send_to(buf, target)
    }

    /// [`send_to`](Self::send_to), for a hand-written future.
    pub fn poll_send_to<P: AsRef<Path>>(
        &self,
        cx: &mut Context<'_>,
        buf: &[u8],
        target: P,
    ) -> Poll<io::Result<usize>> {
        self.home().poll(cx, |cx| self.0.poll_send_to(cx, buf, target))
    }

    datagram_methods!();
    address_methods!(local_addr, peer_addr);

    forward! {
        fn shutdown(how: Shutdown) -> io::Result<()>;
    }
}
