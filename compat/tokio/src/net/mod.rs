//! TCP, UDP and Unix sockets and pipes, which are [`unspool::net`]'s.
//!
//! In the simulator they are virtual,
//! and `as_fd` and `into_std` give a placeholder that can reach nothing.

mod methods;
pub(crate) mod placeholder;
mod split;
pub mod tcp;
mod udp;
pub mod unix;

pub use tcp::{listener::TcpListener, socket::TcpSocket, stream::TcpStream};
pub use udp::UdpSocket;
pub use unix::{
    datagram_socket::UnixDatagram, listener::UnixListener, socket::UnixSocket, stream::UnixStream,
};
pub use unspool::net::ToSocketAddrs;

use crate::runtime::Home;
use std::error::Error;
use std::io;
use std::net::SocketAddr;

/// The addresses that `host` stands for. In the simulator a name is a virtual host's.
pub async fn lookup_host<T: ToSocketAddrs>(
    host: T,
) -> io::Result<impl Iterator<Item = SocketAddr>> {
    Home::ANY.run(unspool::net::lookup_host(host)).await.map(Vec::into_iter).map_err(os_error)
}

/// The operating system's error inside one of unspool's, since callers look at `raw_os_error`.
pub(crate) fn os_error(error: io::Error) -> io::Error {
    let code = std::iter::successors(error.source(), |&cause| cause.source())
        .find_map(|cause| cause.downcast_ref::<io::Error>()?.raw_os_error());
    code.map_or(error, io::Error::from_raw_os_error)
}
