use super::SocketAddr;
use crate::net::UnixStream;
use crate::net::methods::{address_methods, forward, socket};
use crate::runtime::drivers;
use std::io;
use std::os::unix::net;
use std::path::Path;
use std::task::{Context, Poll};

socket! {
    /// An [`unspool::net::UnixListener`], into and from which it converts.
    UnixListener, net::UnixListener, Common
}

impl UnixListener {
    /// Listens at `path`.
    ///
    /// # Panics
    /// Outside a runtime.
    #[track_caller]
    pub fn bind<P: AsRef<Path>>(path: P) -> io::Result<Self> {
        let listen = || {
            let socket = unspool::net::UnixSocket::new_stream()?;
            socket.bind(path)?;
            socket.listen(u32::MAX)
        };
        drivers::open(listen).map(Self::new)
    }

    /// Like [`bind`](Self::bind), for an address that has a name.
    #[track_caller]
    pub fn bind_addr(socket_addr: &SocketAddr) -> io::Result<Self> {
        Self::bind(socket_addr.to_path()?)
    }

    fn adopt(listener: net::UnixListener) -> io::Result<unspool::net::UnixListener> {
        unspool::net::UnixListener::from_std(listener)
    }

    /// Waits for a connection. It is cancel safe. After an error, the next attempt waits 50 ms.
    pub async fn accept(&self) -> io::Result<(UnixStream, SocketAddr)> {
        self.home()
            .run(self.0.accept())
            .await
            .map(|(stream, peer)| (UnixStream::accepted(stream), peer.into()))
    }

    /// [`accept`](Self::accept), for a hand-written future.
    pub fn poll_accept(&self, cx: &mut Context<'_>) -> Poll<io::Result<(UnixStream, SocketAddr)>> {
        self.home()
            .poll(cx, |cx| self.0.poll_accept(cx))
            .map_ok(|(stream, peer)| (UnixStream::accepted(stream), peer.into()))
    }

    address_methods!(local_addr);

    forward! {
        fn take_error() -> io::Result<Option<io::Error>>;
    }
}
