//! A listener on a ring, whose port is free again as soon as it has been dropped.

use super::super::epoll::Descriptor;
use super::socket::{Kind, RELEASE_PATIENCE, RingSocket};
use std::io;
use std::net::SocketAddr;
use std::os::fd::BorrowedFd;
use std::sync::Arc;
use std::time::{Duration, Instant};
use unspool::world::{ByteStream, Listener, Readiness, SocketOption, Source};

/// The socket is `None` only while this is being dropped.
pub(crate) struct RingListener(Option<Arc<RingSocket>>);

impl RingListener {
    pub(crate) fn new(direct: Arc<Descriptor>) -> Arc<Self> {
        Arc::new(Self(Some(RingSocket::new(direct, Kind::Listener))))
    }

    pub(crate) fn socket(&self) -> &Arc<RingSocket> {
        self.0.as_ref().expect("it has not been dropped")
    }
}

impl Drop for RingListener {
    /// A ring on another OS thread holds the socket now and then, and must not be the one to close
    /// it.
    fn drop(&mut self) {
        let deadline = Instant::now() + RELEASE_PATIENCE;
        while let Some(Err(shared)) = self.0.take().map(Arc::try_unwrap)
            && Instant::now() < deadline
        {
            self.0 = Some(shared);
            std::thread::sleep(Duration::from_micros(50));
        }
    }
}

impl Source for RingListener {
    fn readiness(&self) -> &Readiness {
        self.socket().readiness()
    }

    fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        self.socket().descriptor()
    }

    fn set_option(&self, option: SocketOption, value: u32) -> io::Result<()> {
        self.socket().set_option(option, value)
    }

    fn option(&self, option: SocketOption) -> io::Result<u32> {
        self.socket().option(option)
    }
}

impl Listener for RingListener {
    fn accept(&self) -> io::Result<(Arc<dyn ByteStream>, SocketAddr)> {
        let (connection, peer) = self.socket().accept()?;
        Ok((RingSocket::new(connection, Kind::ByteStream), peer))
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.socket().local_addr()
    }
}
