use super::{SocketAddr, UCred};
use crate::net::methods::{
    address_methods, async_read, async_write, forward, socket, stream_methods,
};
use crate::net::os_error;
use crate::runtime::drivers;
use std::io;
use std::os::unix::net;
use std::path::Path;
use std::task::{Context, Poll};

socket! {
    /// An [`unspool::net::UnixStream`], into and from which it converts.
    UnixStream, net::UnixStream, Common
}

impl UnixStream {
    /// Connects to the listener at `path`, and waits while its backlog is full.
    pub async fn connect<P: AsRef<Path>>(path: P) -> io::Result<Self> {
        drivers::opening(unspool::net::UnixStream::connect(path))
            .await
            .map(Self::new)
            .map_err(os_error)
    }

    /// Like [`connect`](Self::connect), for an address that has a name.
    pub async fn connect_addr(socket_addr: &SocketAddr) -> io::Result<Self> {
        Self::connect(socket_addr.to_path()?).await
    }

    /// Both ends of a connection.
    ///
    /// # Panics
    /// Outside a runtime.
    #[track_caller]
    pub fn pair() -> io::Result<(Self, Self)> {
        let (near, far) = drivers::open(unspool::net::UnixStream::pair)?;
        Ok((near.into(), far.into()))
    }

    fn adopt(stream: net::UnixStream) -> io::Result<unspool::net::UnixStream> {
        unspool::net::UnixStream::from_std(stream)
    }

    stream_methods!();
    address_methods!(local_addr, peer_addr);

    forward! {
        fn peer_cred() -> io::Result<UCred>;
    }
}

impl AsRef<Self> for UnixStream {
    fn as_ref(&self) -> &Self {
        self
    }
}

async_read!(UnixStream);
async_write!(UnixStream);
