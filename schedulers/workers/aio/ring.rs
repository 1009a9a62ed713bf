//! One io_uring, and what is in flight on it.
//!
//! # Invariant
//! All that a submission names stays alive until its last completion is reaped: an operation's
//! memory and descriptors and a socket in `flights`, and the buffers in `buffers`. What is unfinished
//! at the end is leaked.

#![allow(unsafe_code)]

use super::super::epoll::Descriptor;
use super::super::paged_slab::{Key, PagedSlab};
use super::buffers::{Buffers, GROUP};
use super::socket::reset_on_close;
use super::teardown::Teardown;
use super::{Command, Mailbox, RingSettings, RingSocket};
use io_uring::types::{Fd, SubmitArgs, Timespec};
use io_uring::{EnterFlags, IoUring, cqueue, opcode, squeue};
use rustix::event::PollFlags;
use rustix::io::Errno;
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};
use unspool::aio::Submission;
use unspool::trace::Aio;

/// Neither is the key of a flight.
const POLLER_IS_READY: u64 = u64::MAX;
const IGNORED: u64 = u64::MAX - 1;

/// Multishot requests complete many times, so completions need more room than submissions.
const COMPLETIONS_PER_ENTRY: u32 = 8;

/// Submitting to a disk whose queue is full blocks, and a usual queue holds 256. So direct I/O past
/// this many waits in the driver, and other operations are left to the kernel's threads to submit.
const DEPTH: usize = 96;

pub(crate) struct Ring {
    uring: IoUring,
    buffers: Option<Buffers>,
    flights: PagedSlab<(Flight, u32)>,
    /// How many of the flights are operations: not direct I/O, and direct I/O.
    operations: [usize; 2],
    last_serial: u32,
    is_watching_poller: bool,
    /// During [`vacate`](Self::vacate): the operations that were stopped before they did anything.
    recalled: Option<Vec<Aio>>,
}

enum Flight {
    /// With whether it is direct I/O.
    Operation(Aio, bool),
    /// The descriptor outlasts a dropped socket, in case bytes are still to come for it.
    Receive(Weak<RingSocket>, Arc<Descriptor>),
}

impl Ring {
    pub(crate) fn new(settings: RingSettings) -> io::Result<Self> {
        let mut builder = IoUring::builder();
        builder.setup_cqsize(settings.entries * COMPLETIONS_PER_ENTRY).setup_clamp();
        let mut deferring = builder.clone();
        deferring
            .setup_single_issuer()
            .setup_defer_taskrun()
            .setup_taskrun_flag()
            .setup_submit_all();
        let too_old = |version| {
            io::Error::new(io::ErrorKind::Unsupported, format!("it needs Linux {version}"))
        };
        let uring = match deferring.build(settings.entries) {
            // A kernel that knows these flags also has multishot receive and buffer rings.
            Err(error) if Errno::from_io_error(&error) != Some(Errno::INVAL) => return Err(error),
            Err(_) if settings.has_sockets => return Err(too_old("6.1 for sockets")),
            Err(_) => builder.build(settings.entries)?,
            Ok(uring) => uring,
        };
        if !uring.params().is_feature_ext_arg() {
            return Err(too_old("5.11"));
        }
        // SAFETY: `Drop` leaks the buffers unless every request has ended.
        let register = || unsafe { Buffers::register(&uring, settings.buffers) };
        Ok(Self {
            buffers: settings.has_sockets.then(register).transpose()?,
            uring,
            flights: PagedSlab::new(),
            operations: [0; 2],
            last_serial: 0,
            is_watching_poller: false,
            recalled: None,
        })
    }

    pub(super) fn is_idle(&self) -> bool {
        self.flights.is_empty()
    }

    pub(super) fn has_room_at_the_disk(&self) -> bool {
        self.operations[usize::from(true)] < DEPTH
    }

    /// Whether one more entry fits, after a submission if need be.
    pub(super) fn has_room(&mut self) -> io::Result<bool> {
        if self.uring.submission().is_full() {
            self.submit()?;
        }
        Ok(!self.uring.submission().is_full())
    }

    /// Queues a command's entry, for which there must be room. Returns one that is not for a ring.
    pub(super) fn start(&mut self, command: Command, mailbox: &Arc<Mailbox>) -> Option<Command> {
        match command {
            Command::Start(mut operation) => {
                let is_direct = operation.is_direct_io();
                let Some(submission) = operation.submission().filter(|_| !operation.is_abandoned())
                else {
                    return Some(Command::Start(operation));
                };
                let key = self.insert(Flight::Operation(operation, is_direct));
                // SAFETY: both are `repr(C)` with the layout of `io_uring_sqe`, all plain integers.
                let entry = unsafe { std::mem::transmute::<Submission, squeue::Entry>(submission) };
                self.operations[usize::from(is_direct)] += 1;
                let mut flags = squeue::Flags::empty();
                flags.set(squeue::Flags::ASYNC, self.operations[usize::from(is_direct)] > DEPTH);
                // SAFETY: by the contract of `Operation`, as it is kept until its completion.
                unsafe { self.push(entry.flags(flags), key.into()) };
                if let (Flight::Operation(operation, _), _) = &self.flights[key.index] {
                    let mailbox = Arc::clone(mailbox);
                    operation.on_abandoned(move || drop(mailbox.deliver([Command::Cancel(key)])));
                }
            }
            Command::Arm(weak) => {
                let socket = weak.upgrade()?;
                let key = self.insert(Flight::Receive(weak, Arc::clone(socket.direct())));
                if self.buffers.is_none() || !socket.begin(key) {
                    self.flights.remove(key.index);
                    return Some(Command::Arm(Arc::downgrade(&socket)));
                }
                let fd = Fd(socket.direct().as_fd().as_raw_fd());
                let entry = opcode::RecvMulti::new(fd, GROUP).build();
                // SAFETY: it names only the socket and the buffers, which the invariant covers.
                unsafe { self.push(entry, key.into()) };
            }
            Command::Cancel(key) => {
                self.flights.get(key.index).filter(|(_, serial)| *serial == key.serial)?;
                // SAFETY: it names no memory.
                unsafe { self.push(opcode::AsyncCancel::new(key.into()).build(), IGNORED) };
            }
        }
        None
    }

    fn insert(&mut self, flight: Flight) -> Key {
        self.last_serial = self.last_serial.wrapping_add(1);
        Key { index: self.flights.insert((flight, self.last_serial)), serial: self.last_serial }
    }

    /// # Safety
    /// The invariant holds for all that `entry` names.
    unsafe fn push(&mut self, entry: squeue::Entry, user_data: u64) {
        // SAFETY: by the contract.
        unsafe { self.uring.submission().push(&entry.user_data(user_data)) }
            .expect("there is room");
    }

    /// Enters the kernel without waiting, if it has entries to take or completions to post. Returns
    /// whether it had.
    pub(super) fn submit(&mut self) -> io::Result<bool> {
        let queue = self.uring.submission();
        let is_needed = !queue.is_empty() || queue.taskrun() || queue.cq_overflow();
        drop(queue);
        if is_needed {
            ignore_passing(self.uring.submit())?;
        }
        Ok(is_needed)
    }

    /// Submits, and waits at most `timeout` for a completion or for `poller` to have events.
    pub(super) fn wait(
        &mut self,
        timeout: Option<Duration>,
        poller: BorrowedFd<'_>,
    ) -> io::Result<()> {
        if !self.is_watching_poller && self.has_room()? {
            let watch = opcode::PollAdd::new(Fd(poller.as_raw_fd()), PollFlags::IN.bits().into());
            // SAFETY: it names no memory, and polling a descriptor does nothing to it.
            unsafe { self.push(watch.build(), POLLER_IS_READY) };
            self.is_watching_poller = true;
        }
        if timeout == Some(Duration::ZERO) || !self.is_watching_poller {
            return self.submit().map(drop);
        }
        let timeout =
            timeout.map(|timeout| Timespec::from(timeout.min(Duration::from_secs(1 << 30))));
        let arguments =
            timeout.as_ref().map_or(SubmitArgs::new(), |t| SubmitArgs::new().timespec(t));
        // Or an idle server would show as waiting for its disk.
        let mut flags = EnterFlags::empty();
        flags.set(EnterFlags::NO_IOWAIT, self.uring.params().is_feature_no_iowait());
        ignore_passing(self.uring.submitter().submit_with_args_and_flags(1, &arguments, flags))
    }

    /// Ends what has completed, and returns whether the poller has events.
    pub(super) fn reap(&mut self) -> bool {
        let mut poller_is_ready = false;
        while let Some(completion) = { self.uring.completion().next() } {
            match completion.user_data() {
                IGNORED => {}
                POLLER_IS_READY => (self.is_watching_poller, poller_is_ready) = (false, true),
                key => self.complete(key.into(), &completion),
            }
        }
        poller_is_ready
    }

    fn complete(&mut self, key: Key, completion: &cqueue::Entry) {
        let (result, flags) = (completion.result(), completion.flags());
        let (socket, direct) = match &self.flights[key.index].0 {
            Flight::Receive(socket, direct) => (socket.upgrade(), direct),
            Flight::Operation(..) => {
                if let Some((Flight::Operation(operation, is_direct), _)) =
                    self.flights.remove(key.index)
                {
                    self.operations[usize::from(is_direct)] -= 1;
                    let is_stopped = [-libc::ECANCELED, -libc::EINTR].contains(&result);
                    match self.recalled.as_mut().filter(|_| is_stopped) {
                        Some(recalled) => recalled.push(operation),
                        // SAFETY: this is its completion.
                        None => unsafe { operation.complete(result) },
                    }
                }
                return;
            }
        };
        let is_last = !cqueue::more(flags);
        let deliver = |received: Result<&[u8], Errno>| match &socket {
            Some(socket) => socket.deliver(received, is_last),
            None if result > 0 => reset_on_close(direct),
            None => {}
        };
        match cqueue::buffer_select(flags).zip(self.buffers.as_mut()) {
            // SAFETY: the completion names the buffer, and its result is the length.
            Some((id, buffers)) => unsafe {
                buffers.consume(id, result.max(0) as usize, |bytes| deliver(Ok(bytes)));
            },
            None if result < 0 => deliver(Err(Errno::from_raw_os_error(-result))),
            None => deliver(Ok(&[])),
        }
        if is_last {
            self.flights.remove(key.index);
        }
    }

    /// The commands that would cancel all that is in flight.
    pub(super) fn cancel_all(&self) -> Vec<Command> {
        let cancel =
            |(index, &(_, serial)): (u32, &(Flight, u32))| Command::Cancel(Key { index, serial });
        self.flights.iter().map(cancel).collect()
    }

    /// Cancels all that is in flight, and waits for what cannot be cancelled. Returns the operations
    /// that are still to be done.
    pub(super) fn vacate(&mut self, mailbox: &Arc<Mailbox>) -> Vec<Aio> {
        self.recalled = Some(Vec::new());
        // The loop meets a lasting error again when it next polls.
        let _ = self.cancel_and_wait(mailbox);
        self.recalled.take().unwrap_or_default()
    }

    fn cancel_and_wait(&mut self, mailbox: &Arc<Mailbox>) -> io::Result<()> {
        for cancel in self.cancel_all() {
            while !self.has_room()? {
                self.reap();
            }
            self.start(cancel, mailbox);
        }
        while !self.is_idle() {
            ignore_passing(self.uring.submit_and_wait(1))?;
            // A poller that has events is still readable when the ring next watches it.
            self.reap();
        }
        Ok(())
    }

    /// Closes the ring, and returns how many requests it had to leak the memory of. With a
    /// `deadline`, it also waits until the kernel is done with this OS thread.
    pub(super) fn close(mut self, deadline: Option<Instant>) -> usize {
        let leaked = self.flights.iter().count();
        if let Some(deadline) = deadline.filter(|_| leaked == 0)
            && self.stop_watching_poller().is_ok()
            && let Ok(teardown) = Teardown::watch(&self.uring)
        {
            drop(self);
            teardown.wait(deadline);
        }
        leaked
    }

    /// The kernel would cancel that request too, but then look again only after 50 ms.
    fn stop_watching_poller(&mut self) -> io::Result<()> {
        if self.is_watching_poller && self.has_room()? {
            // SAFETY: it names no memory.
            unsafe { self.push(opcode::AsyncCancel::new(POLLER_IS_READY).build(), IGNORED) };
            self.submit()?;
            self.submit()?;
        }
        Ok(())
    }
}

/// Entries that the kernel did not take stay in the queue, and go with the next submission.
fn ignore_passing(entered: io::Result<usize>) -> io::Result<()> {
    const PASSING: [Errno; 5] = [Errno::TIME, Errno::INTR, Errno::BUSY, Errno::AGAIN, Errno::NOMEM];
    match entered {
        Err(error) if !Errno::from_io_error(&error).is_some_and(|e| PASSING.contains(&e)) => {
            Err(error)
        }
        _ => Ok(()),
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        // Closing a ring does not wait for its requests, which may still write.
        if !self.flights.is_empty() {
            std::mem::forget(std::mem::replace(&mut self.flights, PagedSlab::new()));
            std::mem::forget(self.buffers.take());
        }
    }
}
