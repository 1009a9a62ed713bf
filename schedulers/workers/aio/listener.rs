//! A listener whose connections receive through a ring.
//!
//! The listener itself stays with the poller. A ring would accept clients that nobody has asked for,
//! past the backlog, and out of the reach of any process that shares the socket.

use super::super::epoll::Descriptor;
use super::RingSocket;
use std::io;
use std::net::SocketAddr;
use std::os::fd::BorrowedFd;
use std::sync::Arc;
use unspool::world::{ByteStream, Listener, Readiness, SocketOption, Source};

pub(crate) struct RingListener(pub(crate) Arc<Descriptor>);

impl Source for RingListener {
    fn readiness(&self) -> &Readiness {
        self.0.readiness()
    }

    fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        self.0.descriptor()
    }

    fn set_option(&self, option: SocketOption, value: u32) -> io::Result<()> {
        self.0.set_option(option, value)
    }

    fn option(&self, option: SocketOption) -> io::Result<u32> {
        self.0.option(option)
    }
}

impl Listener for RingListener {
    fn accept(&self) -> io::Result<(Arc<dyn ByteStream>, SocketAddr)> {
        let (connection, peer) = self.0.accept_tcp()?;
        Ok((RingSocket::new(connection), peer))
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        Listener::local_addr(&*self.0)
    }
}
