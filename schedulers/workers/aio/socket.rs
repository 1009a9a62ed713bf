//! A TCP connection that receives through a ring.
//!
//! It starts *direct*: it reads with system calls, like any other. When a thread has to wait, it is
//! *armed* with a multishot request, and what arrives is queued here. Whatever ends that request (a
//! full queue, no free buffer, the end of the stream, a move to another worker) makes it direct
//! again, once the queue is empty. So only one party ever reads from the kernel, and order is kept.
//!
//! Reading ahead is right only while nobody else can read the socket. So a socket that has lent out
//! its descriptor is never armed again. Nor is one that is peeked at or probed, which often comes
//! before it is handed on.
//!
//! Writes are always direct, so that a write that has returned is with the kernel.

use super::super::super::sync::{Mutex, lock};
use super::super::epoll::Descriptor;
use super::super::paged_slab::Key;
use super::driver::flush_if_local;
use super::{Command, Mailbox};
use rustix::io::Errno;
use std::collections::VecDeque;
use std::io::{self, ErrorKind, IoSlice, Read};
use std::net::{Shutdown, SocketAddr};
use std::os::fd::BorrowedFd;
use std::sync::Arc;
use std::time::{Duration, Instant};
use unspool::world::{ByteStream, Interest, Interests, Readiness, Ready, SocketOption, Source};

/// With this much queued, the request is cancelled, and the rest waits in the kernel.
const MAX_BYTES: usize = 64 * 1024;

/// How long another OS thread's ring may take to end a request, and how often to look. It takes
/// one wake-up of that OS thread, unless a step holds it up.
const PATIENCE: (Duration, Duration) = (Duration::from_secs(1), Duration::from_micros(20));

pub(crate) struct RingSocket {
    direct: Arc<Descriptor>,
    intake: Mutex<Intake>,
}

#[derive(Default)]
struct Intake {
    queue: VecDeque<u8>,
    /// The kernel reports an error once, so it is kept for after the queue.
    error: Option<Errno>,
    armed: Option<Armed>,
    /// Whether the descriptor has been lent out, and so may have other readers.
    is_shared: bool,
}

struct Armed {
    mailbox: Arc<Mailbox>,
    /// `None` until the ring has started the request.
    key: Option<Key>,
    is_cancelled: bool,
}

impl Armed {
    fn cancel(&mut self) {
        if let Some(key) = self.key.filter(|_| !self.is_cancelled) {
            // If the mailbox is closed, the ring is cancelling everything.
            drop(self.mailbox.deliver([Command::Cancel(key)]));
        }
        self.is_cancelled = true;
    }
}

/// Has closing reset the connection, as the kernel would if the unread bytes were still with it.
/// That is how the peer learns that they were lost.
pub(super) fn reset_on_close(socket: &Descriptor) {
    // It fails only if the connection is gone already.
    let _ = socket.set_option(SocketOption::ResetOnClose, 1);
}

impl RingSocket {
    pub(crate) fn new(direct: Arc<Descriptor>) -> Arc<Self> {
        Arc::new(Self { direct, intake: Mutex::default() })
    }

    pub(crate) fn direct(&self) -> &Arc<Descriptor> {
        &self.direct
    }

    /// Answers a wait to read with the ring behind `mailbox`. Returns false if a poller must.
    pub(crate) fn watch(self: &Arc<Self>, mailbox: Option<&Arc<Mailbox>>) -> bool {
        let mut intake = lock(&self.intake);
        if let Some(armed) = &mut intake.armed {
            // As with a poller, it moves only for a thread that waits alone. The end of the request
            // wakes that thread, which then asks again.
            let is_here = mailbox.is_some_and(|mailbox| Arc::ptr_eq(mailbox, &armed.mailbox));
            if !is_here && self.readiness().waiters() <= 1 {
                armed.cancel();
            }
            return true;
        }
        let arm =
            |mailbox: &&Arc<Mailbox>| mailbox.deliver([Command::Arm(Arc::downgrade(self))]).is_ok();
        let armed =
            |mailbox| Armed { mailbox: Arc::clone(mailbox), key: None, is_cancelled: false };
        intake.armed = mailbox.filter(|_| !intake.is_shared).filter(arm).map(armed);
        intake.armed.is_some()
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
        self.deliver(Ok(&[]), true);
    }

    /// Takes one completion of the request.
    pub(super) fn deliver(&self, received: Result<&[u8], Errno>, is_last: bool) {
        let mut intake = lock(&self.intake);
        let Intake { queue, error, armed, .. } = &mut *intake;
        match received {
            Ok(bytes) => queue.extend(bytes),
            Err(Errno::CANCELED | Errno::NOBUFS) => {}
            Err(errno) => *error = Some(errno),
        }
        if is_last {
            *armed = None;
        } else if let Some(armed) = armed.as_mut().filter(|_| queue.len() >= MAX_BYTES) {
            armed.cancel();
        }
        drop(intake);
        self.readiness().set(&[Interest::Read]);
    }

    /// Never arms it again, and asks for the present request to end.
    fn share(&self) {
        let mut intake = lock(&self.intake);
        let was_shared = std::mem::replace(&mut intake.is_shared, true);
        if let Some(armed) = intake.armed.as_mut().filter(|_| !was_shared) {
            armed.cancel();
            let mailbox = Arc::clone(&armed.mailbox);
            drop(intake);
            flush_if_local(&mailbox);
        }
    }

    /// The kernel tells of a reset in the first call after it. If the ring's request was that call,
    /// a write hears only `EPIPE`, and the cause is here.
    fn explain(&self, error: io::Error) -> io::Error {
        let is_broken = error.kind() == ErrorKind::BrokenPipe;
        is_broken.then(|| lock(&self.intake).error.take()).flatten().map_or(error, Into::into)
    }
}

impl Drop for RingSocket {
    /// The request holds the socket open, so closing takes a cancellation.
    fn drop(&mut self) {
        let Intake { queue, armed, .. } = std::mem::take(&mut *lock(&self.intake));
        if !queue.is_empty() {
            reset_on_close(&self.direct);
        }
        if let Some(mut armed) = armed.filter(|armed| armed.key.is_some()) {
            armed.cancel();
            flush_if_local(&armed.mailbox);
        }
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

    fn probe(&self, wanted: Interests) -> io::Result<Ready> {
        if wanted != Interests::WRITABLE {
            self.share();
        }
        // First, so that bytes which the ring takes in between are seen in the queue, or later.
        let direct = self.direct.probe(wanted)?;
        let intake = lock(&self.intake);
        let queued = Ready::READABLE.when(!intake.queue.is_empty());
        Ok(direct | queued | Ready::ERROR.when(intake.error.is_some()))
    }

    fn take_error(&self) -> io::Result<Option<io::Error>> {
        let kept = lock(&self.intake).error.take();
        kept.map_or_else(|| self.direct.take_error(), |error| Ok(Some(error.into())))
    }

    fn stop_reading_ahead(&self) -> io::Result<usize> {
        self.share();
        let mut deadline = None;
        loop {
            let intake = lock(&self.intake);
            // A request that has not started never will, now that it is cancelled.
            let Some(armed) = intake.armed.as_ref().filter(|armed| armed.key.is_some()) else {
                return Ok(intake.queue.len());
            };
            let mailbox = Arc::clone(&armed.mailbox);
            drop(intake);
            if Instant::now() > *deadline.get_or_insert_with(|| Instant::now() + PATIENCE.0) {
                let message =
                    "the worker whose ring reads this socket is busy, and has not stopped";
                return Err(io::Error::new(ErrorKind::TimedOut, message));
            }
            flush_if_local(&mailbox);
            std::thread::sleep(PATIENCE.1);
        }
    }
}

impl ByteStream for RingSocket {
    fn read(&self, buffer: &mut [u8]) -> io::Result<usize> {
        let seen = self.readiness().observe();
        let mut intake = lock(&self.intake);
        if intake.queue.is_empty() {
            return match (intake.error.take(), &intake.armed) {
                (Some(error), _) => Err(error.into()),
                (None, Some(_)) => Err(ErrorKind::WouldBlock.into()),
                // Under the lock, so that the socket is not armed meanwhile.
                (None, None) => self.direct.read(buffer),
            };
        }
        let count = intake.queue.read(buffer)?;
        if intake.queue.is_empty() {
            intake.queue = VecDeque::new();
            if intake.armed.is_some() {
                self.readiness().clear(Interest::Read, seen);
            }
        }
        Ok(count)
    }

    fn peek(&self, buffer: &mut [u8]) -> io::Result<usize> {
        self.share();
        let mut intake = lock(&self.intake);
        if !intake.queue.is_empty() {
            return (&*intake.queue.make_contiguous()).read(buffer);
        }
        match (intake.error.take(), &intake.armed) {
            (Some(error), _) => Err(error.into()),
            (None, Some(_)) => Err(ErrorKind::WouldBlock.into()),
            (None, None) => self.direct.peek(buffer),
        }
    }

    fn finish_connect(&self) -> io::Result<()> {
        self.direct.finish_connect()
    }

    fn write(&self, bytes: &[u8]) -> io::Result<usize> {
        self.direct.write(bytes).map_err(|error| self.explain(error))
    }

    fn write_vectored(&self, slices: &[IoSlice<'_>]) -> io::Result<usize> {
        self.direct.write_vectored(slices).map_err(|error| self.explain(error))
    }

    fn send_file(&self, file: BorrowedFd<'_>, offset: u64, len: usize) -> io::Result<usize> {
        self.direct.send_file(file, offset, len).map_err(|error| self.explain(error))
    }

    fn splice_from(&self, pipe: BorrowedFd<'_>, len: usize) -> io::Result<usize> {
        self.direct.splice_from(pipe, len).map_err(|error| self.explain(error))
    }

    fn lend_descriptor(&self) -> Option<BorrowedFd<'_>> {
        self.share();
        self.direct.descriptor()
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
