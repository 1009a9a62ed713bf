//! TCP.

use crate::Cps;
use crate::io::Buffer;
use crate::net::{TcpListener, TcpStream, ToSocketAddrs};
use std::io;
use std::net::{Shutdown, SocketAddr};
use std::sync::Arc;

/// Listens on `address`, as [`TcpListener::bind`] does.
pub fn sys_listen(
    address: impl ToSocketAddrs + Send + 'static,
) -> Cps<io::Result<Arc<TcpListener>>> {
    Cps::from_future(async move { TcpListener::bind(address).await.map(Arc::new) })
}

/// Waits for the next connection, as [`TcpListener::accept`] does. A loop can go on after an error
/// without spinning.
pub fn sys_accept(listener: &Arc<TcpListener>) -> Cps<io::Result<(Arc<TcpStream>, SocketAddr)>> {
    let listener = Arc::clone(listener);
    Cps::from_future(async move {
        listener.accept().await.map(|(stream, peer)| (Arc::new(stream), peer))
    })
}

/// Connects to `address`, as [`TcpStream::connect`] does.
pub fn sys_connect(
    address: impl ToSocketAddrs + Send + 'static,
) -> Cps<io::Result<Arc<TcpStream>>> {
    Cps::from_future(async move { TcpStream::connect(address).await.map(Arc::new) })
}

/// Waits for data, as [`TcpStream::receive`] does, and holds no buffer meanwhile. The buffer is
/// empty at the end of the stream. Cancelling the wait loses no data.
pub fn sys_receive(stream: &Arc<TcpStream>) -> Cps<io::Result<Buffer>> {
    let stream = Arc::clone(stream);
    Cps::from_future(async move { stream.receive().await })
}

/// Reads `len` bytes or fails with `UnexpectedEof`, as [`TcpStream::read_exact`] does. It allocates
/// all `len` first, so check a length that a peer has sent. If it is cancelled, some bytes may have
/// been read.
pub fn sys_read_exact(stream: &Arc<TcpStream>, len: usize) -> Cps<io::Result<Vec<u8>>> {
    let stream = Arc::clone(stream);
    Cps::from_future(async move {
        let mut bytes = vec![0; len];
        stream.read_exact(&mut bytes).await.map(|()| bytes)
    })
}

/// Writes all of `bytes`, as [`TcpStream::write_all`] does. If it is cancelled, some may have been
/// written.
pub fn sys_write_all(
    stream: &Arc<TcpStream>,
    bytes: impl AsRef<[u8]> + Send + 'static,
) -> Cps<io::Result<()>> {
    let stream = Arc::clone(stream);
    Cps::from_future(async move { stream.write_all(bytes.as_ref()).await })
}

/// Closes one direction or both, as [`TcpStream::shutdown`] does.
pub fn sys_shutdown(stream: &Arc<TcpStream>, how: Shutdown) -> Cps<io::Result<()>> {
    let stream = Arc::clone(stream);
    Cps::from_future(async move { stream.shutdown(how).await })
}
