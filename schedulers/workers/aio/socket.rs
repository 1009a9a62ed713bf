//! A TCP socket that accepts or receives through a ring.
//!
//! It starts *direct*: it reads with system calls, like any other. When a thread has to wait, it is
//! *armed* with a multishot request, and what arrives is queued here. Whatever ends that request (a
//! full queue, no free buffer, the end of the stream, a move to another worker) makes it direct
//! again, once the queue is empty. So only one party ever reads from the kernel, and order is kept.
//!
//! Writes are always direct, so that a write that has returned is with the kernel.

use super::super::super::sync::{Mutex, MutexGuard, lock};
use super::super::epoll::{Descriptor, accepted_peer, skip_failed_connection};
use super::super::paged_slab::Key;
use super::driver::flush_if_local;
use super::{Command, Mailbox};
use rustix::io::Errno;
use std::collections::VecDeque;
use std::io::{self, ErrorKind, IoSlice, Read};
use std::net::{Shutdown, SocketAddr};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::{Arc, mpsc};
use std::time::Duration;
use unspool::world::{ByteStream, Interest, Readiness, SocketOption, Source};

/// With this much queued, the request is cancelled, and the rest waits in the kernel.
const MAX_BYTES: usize = 64 * 1024;
const MAX_CONNECTIONS: usize = 256;
/// How long dropping a listener waits for another worker's ring to let go of its port.
pub(super) const RELEASE_PATIENCE: Duration = Duration::from_millis(200);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Listener,
    ByteStream,
}

pub(crate) struct RingSocket {
    direct: Arc<Descriptor>,
    intake: Mutex<Intake>,
}

struct Intake {
    queue: Queue,
    /// The kernel reports an error once, so it is kept for after the queue.
    error: Option<Errno>,
    armed: Option<Armed>,
}

enum Queue {
    Bytes(VecDeque<u8>),
    Connections(VecDeque<OwnedFd>),
}

struct Armed {
    mailbox: Arc<Mailbox>,
    /// `None` until the ring has started the request.
    key: Option<Key>,
    is_cancelled: bool,
}

pub(super) enum Arrival<'a> {
    Bytes(&'a [u8]),
    Connection(OwnedFd),
    Error(Errno),
}

impl Armed {
    fn cancel(&mut self, told: Option<mpsc::Sender<()>>) {
        if let Some(key) = self.key.filter(|_| !self.is_cancelled || told.is_some()) {
            // If the mailbox is closed, the ring is cancelling everything.
            drop(self.mailbox.deliver([Command::Cancel(key, told)]));
        }
        self.is_cancelled = true;
    }
}

impl RingSocket {
    pub(crate) fn new(direct: Arc<Descriptor>, kind: Kind) -> Arc<Self> {
        let queue = match kind {
            Kind::Listener => Queue::Connections(VecDeque::new()),
            Kind::ByteStream => Queue::Bytes(VecDeque::new()),
        };
        Arc::new(Self { direct, intake: Mutex::new(Intake { queue, error: None, armed: None }) })
    }

    pub(crate) fn direct(&self) -> &Arc<Descriptor> {
        &self.direct
    }

    pub(super) fn kind(&self) -> Kind {
        match lock(&self.intake).queue {
            Queue::Bytes(_) => Kind::ByteStream,
            Queue::Connections(_) => Kind::Listener,
        }
    }

    /// Answers a wait to read with the ring behind `mailbox`. Returns false if a poller must.
    pub(crate) fn watch(self: &Arc<Self>, mailbox: Option<&Arc<Mailbox>>) -> bool {
        let mut intake = lock(&self.intake);
        if let Some(armed) = &mut intake.armed {
            // As with a poller, it moves only for a thread that waits alone. The end of the request
            // wakes that thread, which then asks again.
            let is_here = mailbox.is_some_and(|mailbox| Arc::ptr_eq(mailbox, &armed.mailbox));
            if !is_here && self.readiness().waiters() <= 1 {
                armed.cancel(None);
            }
            return true;
        }
        let arm =
            |mailbox: &&Arc<Mailbox>| mailbox.deliver([Command::Arm(Arc::downgrade(self))]).is_ok();
        let armed =
            |mailbox| Armed { mailbox: Arc::clone(mailbox), key: None, is_cancelled: false };
        intake.armed = mailbox.filter(arm).map(armed);
        intake.armed.is_some()
    }

    pub(super) fn accept(&self) -> io::Result<(Arc<Descriptor>, SocketAddr)> {
        let mut intake = lock(&self.intake);
        if let Queue::Connections(queue) = &mut intake.queue
            && let Some(connection) = queue.pop_front()
        {
            return accepted_peer(connection);
        }
        ensure_direct(&mut intake).map_err(skip_failed_connection)?;
        self.direct.accept_tcp()
    }

    /// The ring is about to start the request. Returns false if it is no longer wanted.
    pub(super) fn begin(&self, key: Key) -> bool {
        let mut intake = lock(&self.intake);
        intake
            .armed
            .as_mut()
            .filter(|armed| !armed.is_cancelled)
            .map(|armed| armed.key = Some(key))
            .is_some()
    }

    /// The request never started.
    pub(super) fn end(&self) {
        self.accept_arrival(Arrival::Bytes(&[]), true);
    }

    pub(super) fn accept_arrival(&self, arrival: Arrival<'_>, is_last: bool) {
        let mut intake = lock(&self.intake);
        let Intake { queue, error, armed } = &mut *intake;
        let is_full = match (arrival, queue) {
            (Arrival::Bytes(bytes), Queue::Bytes(queue)) => {
                queue.extend(bytes);
                queue.len() >= MAX_BYTES
            }
            (Arrival::Connection(connection), Queue::Connections(queue)) => {
                queue.push_back(connection);
                queue.len() >= MAX_CONNECTIONS
            }
            (Arrival::Error(errno), _) if ![Errno::CANCELED, Errno::NOBUFS].contains(&errno) => {
                *error = Some(errno);
                false
            }
            _ => false,
        };
        if is_last {
            *armed = None;
        } else if is_full && let Some(armed) = armed {
            armed.cancel(None);
        }
        drop(intake);
        self.readiness().set(&[Interest::Read]);
    }
}

/// With nothing queued: fails unless the socket is direct. The caller then keeps the lock for its
/// system call, so that the socket is not armed meanwhile.
fn ensure_direct(intake: &mut MutexGuard<'_, Intake>) -> io::Result<()> {
    match (intake.error.take(), &intake.armed) {
        (Some(error), _) => Err(error.into()),
        (None, Some(_)) => Err(ErrorKind::WouldBlock.into()),
        (None, None) => Ok(()),
    }
}

impl Drop for RingSocket {
    /// The request holds the socket open, so closing takes a cancellation.
    fn drop(&mut self) {
        let Some(mut armed) = lock(&self.intake).armed.take() else { return };
        let (told, is_told) = (self.kind() == Kind::Listener).then(mpsc::channel).unzip();
        armed.cancel(told);
        if armed.key.is_some()
            && !flush_if_local(&armed.mailbox)
            && let Some(is_told) = is_told
        {
            // So that the port is free to bind again when this returns.
            let _ = is_told.recv_timeout(RELEASE_PATIENCE);
        }
    }
}

impl AsFd for RingSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.direct.as_fd()
    }
}

impl Source for RingSocket {
    #[inline]
    fn readiness(&self) -> &Readiness {
        self.direct.readiness()
    }

    fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        self.direct.descriptor()
    }

    fn set_option(&self, option: SocketOption, value: u32) -> io::Result<()> {
        self.direct.set_option(option, value)
    }

    fn option(&self, option: SocketOption) -> io::Result<u32> {
        self.direct.option(option)
    }
}

impl ByteStream for RingSocket {
    fn read(&self, buffer: &mut [u8]) -> io::Result<usize> {
        let seen = self.readiness().observe();
        let mut intake = lock(&self.intake);
        let is_armed = intake.armed.is_some();
        match &mut intake.queue {
            Queue::Bytes(queue) if !queue.is_empty() => {
                let count = queue.read(buffer)?;
                if queue.is_empty() {
                    *queue = VecDeque::new();
                    if is_armed {
                        self.readiness().clear(Interest::Read, seen);
                    }
                }
                Ok(count)
            }
            _ => ensure_direct(&mut intake).and_then(|()| self.direct.read(buffer)),
        }
    }

    fn finish_connect(&self) -> io::Result<()> {
        self.direct.finish_connect()
    }

    fn write(&self, bytes: &[u8]) -> io::Result<usize> {
        self.direct.write(bytes)
    }

    fn write_vectored(&self, slices: &[IoSlice<'_>]) -> io::Result<usize> {
        self.direct.write_vectored(slices)
    }

    fn send_file(&self, file: BorrowedFd<'_>, offset: u64, len: usize) -> io::Result<usize> {
        self.direct.send_file(file, offset, len)
    }

    fn shutdown(&self, how: Shutdown) -> io::Result<()> {
        self.direct.shutdown(how)
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.direct.local_addr()
    }

    fn peer_addr(&self) -> io::Result<SocketAddr> {
        self.direct.peer_addr()
    }
}
