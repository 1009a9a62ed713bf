//! epoll, called directly.
//!
//! `polling` does not report `EPOLLRDHUP`, without which a short read cannot count as drained, and
//! it makes three to five system calls for a wait where one will do.

use super::super::paged_slab::Key;
use super::selector::{Event, Interests, MAX_EVENTS, Selector, Trigger};
use rustix::event::epoll::{self, CreateFlags, EventData, EventFlags};
use rustix::event::{EventfdFlags, Timespec, eventfd};
use rustix::io::Errno;
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::time::Duration;

/// No entry has this index, so the bell's event is ignored like any that names none.
const BELL: u64 = u64::MAX;

/// Older kernels take a timeout as 32 bits of milliseconds.
const MAX_TIMEOUT: Duration = Duration::from_secs(24 * 60 * 60);

pub(super) struct Epoll {
    epoll: OwnedFd,
    /// Never read: every write is a new edge, and the count would take millennia to overflow.
    bell: OwnedFd,
}

impl Epoll {
    pub(super) fn new() -> io::Result<Self> {
        let epoll = epoll::create(CreateFlags::CLOEXEC)?;
        let bell = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?;
        epoll::add(&epoll, &bell, EventData::new_u64(BELL), EventFlags::IN | EventFlags::ET)?;
        Ok(Self { epoll, bell })
    }
}

fn flags(interests: Interests) -> EventFlags {
    let mut flags = EventFlags::ET | EventFlags::RDHUP | EventFlags::PRI;
    flags.set(EventFlags::IN, interests.read);
    flags.set(EventFlags::OUT, interests.write);
    flags
}

#[inline]
fn translate(epoll::Event { flags, data, .. }: epoll::Event) -> Event {
    let broken = EventFlags::HUP | EventFlags::ERR;
    let exceptional = broken | EventFlags::RDHUP | EventFlags::PRI;
    let read = flags.intersects(exceptional | EventFlags::IN);
    let write = flags.intersects(broken | EventFlags::OUT);
    let is_exceptional = flags.intersects(exceptional);
    Event { key: data.u64().into(), ready: Interests { read, write }, is_exceptional }
}

impl AsFd for Epoll {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.epoll.as_fd()
    }
}

impl Selector for Epoll {
    fn trigger(&self) -> Trigger {
        Trigger::EdgeWithHangup
    }

    fn add(&self, descriptor: BorrowedFd<'_>, key: Key, interests: Interests) -> io::Result<()> {
        Ok(epoll::add(&self.epoll, descriptor, EventData::new_u64(key.into()), flags(interests))?)
    }

    fn modify(&self, descriptor: BorrowedFd<'_>, key: Key, interests: Interests) -> io::Result<()> {
        Ok(epoll::modify(
            &self.epoll,
            descriptor,
            EventData::new_u64(key.into()),
            flags(interests),
        )?)
    }

    fn delete(&self, descriptor: BorrowedFd<'_>) {
        let _ = epoll::delete(&self.epoll, descriptor);
    }

    fn wait(&self, events: &mut Vec<Event>, timeout: Option<Duration>) -> io::Result<()> {
        let timeout = timeout.and_then(|timeout| Timespec::try_from(timeout.min(MAX_TIMEOUT)).ok());
        let mut space = [const { MaybeUninit::<epoll::Event>::uninit() }; MAX_EVENTS];
        match epoll::wait(&self.epoll, &mut space, timeout.as_ref()) {
            Ok((filled, _)) => events.extend(filled.iter().copied().map(translate)),
            Err(Errno::INTR) => {}
            Err(error) => return Err(error.into()),
        }
        Ok(())
    }

    fn notify(&self) {
        // A non-blocking write to an eventfd fails only on overflow.
        let _ = rustix::io::write(&self.bell, &1u64.to_ne_bytes());
    }
}
