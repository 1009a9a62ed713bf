//! The floor: an edge-triggered epoll loop with no threads, and one read and one write a request.

use super::{BUFFER_SIZE, REPLY};
use anyhow::Result;
use rustix::buffer::spare_capacity;
use rustix::event::epoll::{self, CreateFlags, EventData, EventFlags};
use rustix::io::Errno;
use rustix::net::{RecvFlags, SendFlags, SocketFlags, accept_with, recv, send};
use std::net::TcpListener;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

const MAX_EVENTS: usize = 1024;

/// Indexed by descriptor.
type Connections = Vec<Option<OwnedFd>>;

pub fn serve(listener: TcpListener) -> Result<()> {
    let poller = epoll::create(CreateFlags::CLOEXEC)?;
    let listener_index = watch(&poller, listener.as_fd())?;
    let mut connections = Connections::new();
    let mut events = Vec::with_capacity(MAX_EVENTS);
    let mut buffer = [0; BUFFER_SIZE];
    loop {
        match epoll::wait(&poller, spare_capacity(&mut events), None) {
            Ok(_) | Err(Errno::INTR) => {}
            Err(error) => return Err(error.into()),
        }
        for event in events.drain(..) {
            let (index, flags) = (event.data.u64() as usize, event.flags);
            if index == listener_index {
                accept_all(&poller, &listener, &mut connections)?;
            } else if let Some(socket) = &connections[index]
                && (!answer(socket, &mut buffer) || flags.contains(EventFlags::RDHUP))
            {
                connections[index] = None;
            }
        }
    }
}

/// Returns the index that the socket's events will carry.
fn watch(poller: &OwnedFd, socket: BorrowedFd<'_>) -> Result<usize> {
    let index = socket.as_raw_fd() as usize;
    let interest = EventFlags::IN | EventFlags::RDHUP | EventFlags::ET;
    epoll::add(poller, socket, EventData::new_u64(index as u64), interest)?;
    Ok(index)
}

fn accept_all(
    poller: &OwnedFd,
    listener: &TcpListener,
    connections: &mut Connections,
) -> Result<()> {
    loop {
        let socket = match accept_with(listener, SocketFlags::NONBLOCK) {
            Err(Errno::AGAIN) => return Ok(()),
            accepted => accepted?,
        };
        let index = watch(poller, socket.as_fd())?;
        connections.resize_with(connections.len().max(index + 1), || None);
        connections[index] = Some(socket);
    }
}

/// Returns whether the connection is still good.
///
/// The clients wait for each reply, so a short write cannot happen, and is treated as an error.
fn answer(socket: &OwnedFd, buffer: &mut [u8; BUFFER_SIZE]) -> bool {
    loop {
        let length = match recv(socket, &mut *buffer, RecvFlags::empty()) {
            Err(Errno::AGAIN) => return true,
            Err(_) | Ok((0, _)) => return false,
            Ok((length, _)) => length,
        };
        let is_sent = send(socket, REPLY, SendFlags::NOSIGNAL) == Ok(REPLY.len());
        if !is_sent || length < BUFFER_SIZE {
            return is_sent;
        }
    }
}
