//! UDP.

use super::super::super::sync::lock;
use super::addresses::{Protocol, source};
use super::{Event, HostId, Net, SocketId};
use rustix::io::Errno;
use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;
use unspool::world::{Interest, Readiness};

const MAX_PAYLOAD: usize = 65_507;
/// A socket holds this many bytes, and drops what comes beyond them.
const BUFFER: usize = 212_992;
/// What each datagram takes of that, beyond its payload.
const OVERHEAD: usize = 768;

pub(super) struct Socket {
    pub(super) host: HostId,
    local: SocketAddr,
    peer: Option<SocketAddr>,
    readiness: Arc<Readiness>,
    queue: VecDeque<(SocketAddr, Vec<u8>)>,
    queued_bytes: usize,
    is_refused: bool,
}

pub(super) struct Datagram {
    sender: SocketId,
    from: SocketAddr,
    to: SocketAddr,
    payload: Vec<u8>,
}

impl Socket {
    /// A connected socket's next call says that an earlier datagram found nobody.
    fn take_refusal(&mut self) -> io::Result<()> {
        if std::mem::take(&mut self.is_refused) { Err(Errno::CONNREFUSED.into()) } else { Ok(()) }
    }

    pub(super) fn connect(&mut self, peer: SocketAddr) {
        (self.local, self.peer) = (source(self.host, self.local, peer.ip()), Some(peer));
    }

    pub(super) fn local(&self) -> SocketAddr {
        self.local
    }

    pub(super) fn peer(&self) -> Option<SocketAddr> {
        self.peer
    }

    pub(super) fn receive(&mut self, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
        self.take_refusal()?;
        let (from, payload) = self.queue.pop_front().ok_or(ErrorKind::WouldBlock)?;
        self.queued_bytes -= payload.len() + OVERHEAD;
        let count = payload.len().min(buffer.len());
        buffer[..count].copy_from_slice(&payload[..count]);
        Ok((count, from))
    }
}

impl Net {
    pub(super) fn bind_udp(
        &mut self,
        address: SocketAddr,
    ) -> io::Result<(SocketId, Arc<Readiness>)> {
        let ((id, local), readiness) =
            (self.bind(Protocol::Udp, address, false)?, Arc::new(Readiness::new()));
        let socket = Socket {
            host: self.current,
            local,
            peer: None,
            readiness: readiness.clone(),
            queue: VecDeque::new(),
            queued_bytes: 0,
            is_refused: false,
        };
        self.udp.insert(id, socket);
        Ok((id, readiness))
    }

    /// Fails if its host has crashed.
    pub(super) fn udp_socket(&mut self, id: SocketId) -> io::Result<&mut Socket> {
        Ok(self.udp.get_mut(&id).ok_or(Errno::NETDOWN)?)
    }

    pub(super) fn close_udp(&mut self, id: SocketId) {
        if let Some(socket) = self.udp.remove(&id) {
            self.ports.release(socket.host, Protocol::Udp, socket.local.port(), id);
        }
    }

    pub(super) fn send_datagram(
        &mut self,
        sender: SocketId,
        payload: &[u8],
        target: Option<SocketAddr>,
    ) -> io::Result<usize> {
        let socket = self.udp_socket(sender)?;
        socket.take_refusal()?;
        let to = target.or(socket.peer).ok_or(Errno::DESTADDRREQ)?;
        if payload.len() > MAX_PAYLOAD {
            return Err(Errno::MSGSIZE.into());
        }
        let (host, from) = (socket.host, source(socket.host, socket.local, to.ip()));
        let path = [host, self.route(host, to.ip())?];
        let (due, loss) = (self.transmit(path, payload), self.wire(path).link.datagram_loss);
        if !lock(&self.chooser).happens(loss) {
            self.schedule(
                due,
                Event::Datagram(path, Datagram { sender, from, to, payload: payload.to_vec() }),
            );
        }
        Ok(payload.len())
    }

    pub(super) fn receive_datagram(&mut self, [there, here]: [HostId; 2], datagram: Datagram) {
        let Datagram { sender, from, to, payload } = datagram;
        let bound = self.ports.sockets_at(here, Protocol::Udp, to).next();
        let socket = bound.and_then(|id| self.udp.get_mut(&id));
        let Some(socket) = socket.filter(|socket| socket.peer.is_none_or(|peer| peer == from))
        else {
            let due = self.transmit([here, there], &[]);
            return self.schedule(due, Event::Unreachable(sender));
        };
        if socket.queued_bytes < BUFFER {
            socket.queued_bytes += payload.len() + OVERHEAD;
            socket.queue.push_back((from, payload));
            self.notices.push((socket.readiness.clone(), &[Interest::Read]));
        }
    }

    pub(super) fn refuse_datagrams(&mut self, id: SocketId) {
        if let Some(socket) = self.udp.get_mut(&id).filter(|socket| socket.peer.is_some()) {
            socket.is_refused = true;
            self.notices.push((socket.readiness.clone(), &[Interest::Read]));
        }
    }
}
