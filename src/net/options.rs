//! Settings that a socket needs before it listens or connects.

use super::address::{call_at, try_each};
use super::{TcpListener, TcpStream, ToSocketAddrs};
use crate::sys::{io_nbio, once, with_context};
use crate::trace::IoKind;
use crate::world::{Interest, SocketOption, SocketSetup, World};
use std::io;
use std::net::SocketAddr;
use std::task::Poll;

/// Makes listeners and connections with settings other than the defaults.
///
/// ```
/// use unspool::net::TcpOptions;
///
/// let listener = unspool::run(async {
///     TcpOptions::new().backlog(128).nodelay(true).bind("127.0.0.1:0").await
/// })?;
/// # std::io::Result::Ok(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct TcpOptions(SocketSetup);

/// Shared, so that the futures of `bind` and `connect` need no room for it.
pub(super) static DEFAULTS: TcpOptions = TcpOptions(SocketSetup::DEFAULT);

impl TcpOptions {
    /// The settings of [`TcpListener::bind`] and [`TcpStream::connect`].
    pub fn new() -> Self {
        Self::default()
    }

    /// How many connections may wait to be accepted: 4,096 by default. The kernel may cap it.
    pub fn backlog(mut self, connections: u32) -> Self {
        self.0.backlog = connections;
        self
    }

    /// The address that a connection is made from.
    pub fn local_addr(mut self, address: SocketAddr) -> Self {
        self.0.local_addr = Some(address);
        self
    }

    /// `SO_REUSEADDR`, which lets a server restart at once. On by default for listeners.
    pub fn reuse_address(self, reuse: bool) -> Self {
        self.with(SocketOption::ReuseAddress, reuse.into())
    }

    /// `SO_REUSEPORT`, which lets several listeners share an address.
    pub fn reuse_port(self, reuse: bool) -> Self {
        self.with(SocketOption::ReusePort, reuse.into())
    }

    /// `IPV6_V6ONLY`, which keeps IPv4 clients from an IPv6 listener.
    pub fn only_v6(self, only: bool) -> Self {
        self.with(SocketOption::OnlyV6, only.into())
    }

    /// `TCP_NODELAY`. A listener passes it on to the connections that it accepts.
    pub fn nodelay(self, nodelay: bool) -> Self {
        self.with(SocketOption::NoDelay, nodelay.into())
    }

    /// `SO_SNDBUF`.
    pub fn send_buffer_size(self, bytes: u32) -> Self {
        self.with(SocketOption::SendBufferSize, bytes)
    }

    /// `SO_RCVBUF`.
    pub fn recv_buffer_size(self, bytes: u32) -> Self {
        self.with(SocketOption::RecvBufferSize, bytes)
    }

    /// Listens on the first address of `address` that can be bound.
    pub async fn bind(&self, address: impl ToSocketAddrs) -> io::Result<TcpListener> {
        let mut setup = self.0.clone();
        setup.options.insert(0, (SocketOption::ReuseAddress, 1));
        let setup = &setup;
        try_each(address, |address| async move {
            let listen = || io_nbio(|| World::network()?.listen(address, setup));
            let listener = call_at(IoKind::Bind, address).run(listen).await;
            let explain = |error| with_context(error, format_args!("listen on {address}"));
            listener.map(TcpListener::new).map_err(explain)
        })
        .await
    }

    /// Makes `count` listeners on one address with `SO_REUSEPORT`. Linux spreads new connections
    /// over them, so each worker can accept from its own: see
    /// [`Handle::fork_on`](crate::Handle::fork_on).
    ///
    /// Any process of the same user can then listen there too, and take a share.
    pub async fn bind_shared(
        &self,
        address: impl ToSocketAddrs,
        count: usize,
    ) -> io::Result<Vec<TcpListener>> {
        let shared = self.clone().reuse_port(true);
        let mut listeners = vec![shared.bind(address).await?];
        // With the port that was picked, if it was 0.
        let address = listeners[0].local_addr()?;
        while listeners.len() < count {
            listeners.push(shared.bind(address).await?);
        }
        listeners.truncate(count);
        Ok(listeners)
    }

    /// Connects to the first address of `address` that accepts.
    pub async fn connect(&self, address: impl ToSocketAddrs) -> io::Result<TcpStream> {
        try_each(address, |address| connect_with(address, &self.0)).await
    }

    fn with(mut self, option: SocketOption, value: u32) -> Self {
        self.0.options.push((option, value));
        self
    }
}

pub(super) async fn connect_with(
    address: SocketAddr,
    setup: &SocketSetup,
) -> io::Result<TcpStream> {
    let connected = call_at(IoKind::Connect, address).run(|| connect(address, setup)).await;
    connected.map_err(|error| with_context(error, format_args!("connect to {address}")))
}

async fn connect(address: SocketAddr, setup: &SocketSetup) -> io::Result<TcpStream> {
    let stream = io_nbio(|| World::network()?.connect(address, setup)).await?;
    once(&stream, || Interest::Write, |it| Poll::Ready(it.source.finish_connect())).await?;
    Ok(TcpStream(stream))
}
