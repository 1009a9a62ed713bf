//! The kernel's sockets, in non-blocking mode.

use super::Descriptor;
use rustix::io::Errno;
use rustix::net::{RecvFlags, SendAncillaryBuffer, SendFlags, sockopt};
use socket2::{Domain, SockAddr, SockRef, Socket, TcpKeepalive, Type};
use std::io::{self, ErrorKind, IoSlice};
use std::net::{Shutdown, SocketAddr, ToSocketAddrs};
use std::os::fd::{BorrowedFd, OwnedFd};
use std::sync::Arc;
use std::time::Duration;
use unspool::world::{Interest, Listener, Network, SocketOption, SocketSetup, Source, Stream};

/// A write to a closed connection is an error, not a signal. On Apple's systems `socket2` sets
/// `SO_NOSIGPIPE` to the same end.
#[cfg(not(target_vendor = "apple"))]
const SEND: SendFlags = SendFlags::NOSIGNAL;
#[cfg(target_vendor = "apple")]
const SEND: SendFlags = SendFlags::empty();

/// `IOV_MAX`: the kernel refuses more slices.
const MAX_SLICES: usize = 1024;

pub(crate) struct KernelNetwork;

fn open(address: SocketAddr, setup: &SocketSetup) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_nonblocking(true)?;
    for &(option, value) in &setup.options {
        if option != SocketOption::OnlyV6 || address.is_ipv6() {
            set_option(std::os::fd::AsFd::as_fd(&socket), option, value)?;
        }
    }
    Ok(socket)
}

impl Network for KernelNetwork {
    fn listen(&self, address: SocketAddr, setup: &SocketSetup) -> io::Result<Arc<dyn Listener>> {
        let socket = open(address, setup)?;
        socket.bind(&address.into())?;
        socket.listen(setup.backlog.try_into().unwrap_or(i32::MAX))?;
        Ok(Descriptor::new(socket.into()))
    }

    fn connect(&self, address: SocketAddr, setup: &SocketSetup) -> io::Result<Arc<dyn Stream>> {
        let socket = open(address, setup)?;
        if let Some(local) = setup.local_addr {
            socket.bind(&local.into())?;
        }
        match rustix::net::connect(&socket, &address) {
            // After a signal, too, the connection goes on being made.
            Ok(()) | Err(Errno::INPROGRESS | Errno::INTR) => Ok(Descriptor::new(socket.into())),
            Err(error) => Err(error.into()),
        }
    }

    fn resolve(&self, host: &str, port: u16) -> io::Result<Vec<SocketAddr>> {
        Ok((host, port).to_socket_addrs()?.collect())
    }

    fn adopt_listener(&self, listener: std::net::TcpListener) -> io::Result<Arc<dyn Listener>> {
        listener.set_nonblocking(true)?;
        Ok(Descriptor::new(listener.into()))
    }

    fn adopt_stream(&self, stream: std::net::TcpStream) -> io::Result<Arc<dyn Stream>> {
        stream.set_nonblocking(true)?;
        Ok(Descriptor::new(stream.into()))
    }

    fn adopt_descriptor(&self, descriptor: OwnedFd) -> io::Result<Arc<dyn Source>> {
        Ok(Descriptor::new(descriptor))
    }
}

impl Listener for Descriptor {
    fn accept(&self) -> io::Result<(Arc<dyn Stream>, SocketAddr)> {
        match accept_nonblocking(SockRef::from(self)) {
            Ok((socket, peer)) => Ok((Descriptor::new(socket.into()), ip_address(peer)?)),
            Err(error) if belongs_to_the_connection(&error) => Err(ErrorKind::Interrupted.into()),
            Err(error) => Err(error),
        }
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        ip_address(SockRef::from(self).local_addr()?)
    }
}

#[cfg(target_os = "linux")]
fn accept_nonblocking(listener: SockRef<'_>) -> io::Result<(Socket, SockAddr)> {
    use rustix::net::SocketFlags;
    listener.accept4((SocketFlags::CLOEXEC | SocketFlags::NONBLOCK).bits().cast_signed())
}

#[cfg(not(target_os = "linux"))]
fn accept_nonblocking(listener: SockRef<'_>) -> io::Result<(Socket, SockAddr)> {
    let (socket, peer) = listener.accept()?;
    socket.set_nonblocking(true)?;
    Ok((socket, peer))
}

/// `accept` passes on errors that are pending on the new connection. The listener itself is fine.
fn belongs_to_the_connection(error: &io::Error) -> bool {
    const PENDING: [Errno; 7] = [
        Errno::CONNABORTED,
        Errno::PROTO,
        Errno::NOPROTOOPT,
        Errno::NETDOWN,
        Errno::NETUNREACH,
        Errno::HOSTDOWN,
        Errno::HOSTUNREACH,
    ];
    Errno::from_io_error(error).is_some_and(|errno| PENDING.contains(&errno))
}

fn ip_address(address: SockAddr) -> io::Result<SocketAddr> {
    address.as_socket().ok_or_else(|| io::Error::new(ErrorKind::InvalidInput, "not an IP socket"))
}

impl Stream for Descriptor {
    fn finish_connect(&self) -> io::Result<()> {
        sockopt::socket_error(self)??;
        match rustix::net::getpeername(self) {
            Ok(_) => Ok(()),
            // Still connecting, or it failed just now, which is an event too.
            Err(Errno::NOTCONN) => Err(ErrorKind::WouldBlock.into()),
            Err(error) => Err(error.into()),
        }
    }

    fn read(&self, buffer: &mut [u8]) -> io::Result<usize> {
        let seen = self.readiness().observe();
        let (count, _) = rustix::net::recv(self, &mut *buffer, RecvFlags::empty())?;
        // This saves the call that would only say `EAGAIN`: a third of a request's.
        if 0 < count && count < buffer.len() && self.short_read_drains() {
            self.readiness().clear(Interest::Read, seen);
        }
        Ok(count)
    }

    fn write(&self, bytes: &[u8]) -> io::Result<usize> {
        Ok(rustix::net::send(self, bytes, SEND)?)
    }

    fn write_vectored(&self, slices: &[IoSlice<'_>]) -> io::Result<usize> {
        let slices = &slices[..slices.len().min(MAX_SLICES)];
        Ok(rustix::net::sendmsg(self, slices, &mut SendAncillaryBuffer::default(), SEND)?)
    }

    fn shutdown(&self, how: Shutdown) -> io::Result<()> {
        SockRef::from(self).shutdown(how)
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        Listener::local_addr(self)
    }

    fn peer_addr(&self) -> io::Result<SocketAddr> {
        ip_address(SockRef::from(self).peer_addr()?)
    }
}

pub(super) fn set_option(fd: BorrowedFd<'_>, option: SocketOption, value: u32) -> io::Result<()> {
    let (socket, is_on) = (SockRef::from(&fd), value != 0);
    match option {
        SocketOption::NoDelay => socket.set_tcp_nodelay(is_on),
        SocketOption::Ttl if socket.local_addr()?.is_ipv6() => socket.set_unicast_hops_v6(value),
        SocketOption::Ttl => socket.set_ttl_v4(value),
        SocketOption::KeepAlive if is_on => socket
            .set_tcp_keepalive(&TcpKeepalive::new().with_time(Duration::from_secs(value.into()))),
        SocketOption::KeepAlive => socket.set_keepalive(false),
        SocketOption::ResetOnClose => socket.set_linger(is_on.then_some(Duration::ZERO)),
        SocketOption::SendBufferSize => socket.set_send_buffer_size(value as usize),
        SocketOption::RecvBufferSize => socket.set_recv_buffer_size(value as usize),
        SocketOption::ReuseAddress => socket.set_reuse_address(is_on),
        SocketOption::ReusePort => socket.set_reuse_port(is_on),
        SocketOption::OnlyV6 => socket.set_only_v6(is_on),
        #[allow(unreachable_patterns, reason = "reachable when compiled as an outside crate")]
        _ => Err(ErrorKind::Unsupported.into()),
    }
}

pub(super) fn option(fd: BorrowedFd<'_>, option: SocketOption) -> io::Result<u32> {
    let socket = SockRef::from(&fd);
    Ok(match option {
        SocketOption::NoDelay => socket.tcp_nodelay()?.into(),
        SocketOption::Ttl if socket.local_addr()?.is_ipv6() => socket.unicast_hops_v6()?,
        SocketOption::Ttl => socket.ttl_v4()?,
        SocketOption::KeepAlive if !socket.keepalive()? => 0,
        SocketOption::KeepAlive => socket.tcp_keepalive_time()?.as_secs() as u32,
        SocketOption::ResetOnClose => (socket.linger()? == Some(Duration::ZERO)).into(),
        SocketOption::SendBufferSize => socket.send_buffer_size()? as u32,
        SocketOption::RecvBufferSize => socket.recv_buffer_size()? as u32,
        SocketOption::ReuseAddress => socket.reuse_address()?.into(),
        SocketOption::ReusePort => socket.reuse_port()?.into(),
        SocketOption::OnlyV6 => socket.only_v6()?.into(),
        #[allow(unreachable_patterns, reason = "reachable when compiled as an outside crate")]
        _ => return Err(ErrorKind::Unsupported.into()),
    })
}
