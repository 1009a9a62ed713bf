use super::socket::bound_like;
use crate::net::methods::{address_methods, forward, socket};
use crate::net::placeholder::intended_address;
use crate::net::{TcpStream, ToSocketAddrs, os_error};
use crate::runtime::drivers;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::os::fd::AsFd;
use std::task::{Context, Poll};

/// For a listener that replaces one of the kernel's, whose own backlog cannot be read.
const BACKLOG: u32 = 1024;

socket! {
    /// An [`unspool::net::TcpListener`], into and from which it converts.
    ///
    /// In the simulator, `from_std` closes a real listener and listens on its address virtually.
    TcpListener, std::net::TcpListener, Tcp
}

impl TcpListener {
    /// Listens on the first address of `addr` that can be bound.
    pub async fn bind<A: ToSocketAddrs>(addr: A) -> io::Result<Self> {
        drivers::opening(unspool::net::TcpListener::bind(addr))
            .await
            .map(Self::new)
            .map_err(os_error)
    }

    fn adopt(listener: std::net::TcpListener) -> io::Result<unspool::net::TcpListener> {
        let address = intended_address(listener.as_fd());
        match unspool::net::TcpListener::from_std(listener) {
            Err(error) if error.kind() == ErrorKind::Unsupported => {
                bound_like(address?)?.listen(BACKLOG)
            }
            adopted => adopted,
        }
    }

    /// Waits for a connection. It is cancel safe. After an error, the next attempt waits 50 ms.
    pub async fn accept(&self) -> io::Result<(TcpStream, SocketAddr)> {
        self.home()
            .run(self.0.accept())
            .await
            .map(|(stream, peer)| (TcpStream::accepted(stream), peer))
    }

    /// [`accept`](Self::accept), for a hand-written future.
    pub fn poll_accept(&self, cx: &mut Context<'_>) -> Poll<io::Result<(TcpStream, SocketAddr)>> {
        self.home()
            .poll(cx, |cx| self.0.poll_accept(cx))
            .map_ok(|(stream, peer)| (TcpStream::accepted(stream), peer))
    }

    address_methods!(local_addr);

    forward! {
        fn ttl() -> io::Result<u32>;
        fn set_ttl(ttl: u32) -> io::Result<()>;
    }
}
