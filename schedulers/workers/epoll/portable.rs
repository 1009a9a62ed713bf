//! The `polling` crate: epoll, kqueue, event ports or `poll`, whichever the system has.

use super::super::super::sync::{Mutex, lock};
use super::super::paged_slab::Key;
use super::selector::{Event, Interests, MAX_EVENTS, Selector, Trigger};
use polling::{Events, PollMode};
use std::io;
use std::num::NonZeroUsize;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

const _: () = assert!(usize::BITS >= 64, "a key of `polling` must hold an index and a serial");

pub(super) struct Polling {
    poller: polling::Poller,
    mode: PollMode,
    space: Mutex<Events>,
}

impl Polling {
    pub(super) fn new(prefers_edge: bool) -> io::Result<Self> {
        let poller = polling::Poller::new()?;
        let is_edge = prefers_edge && poller.supports_edge();
        let mode = if is_edge { PollMode::Edge } else { PollMode::Oneshot };
        let space = Events::with_capacity(const { NonZeroUsize::new(MAX_EVENTS).unwrap() });
        Ok(Self { poller, mode, space: Mutex::new(space) })
    }
}

fn interest(key: Key, interests: Interests) -> polling::Event {
    polling::Event::new(u64::from(key) as usize, interests.read, interests.write)
}

impl AsFd for Polling {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.poller.as_fd()
    }
}

impl Selector for Polling {
    fn trigger(&self) -> Trigger {
        if self.mode == PollMode::Edge { Trigger::Edge } else { Trigger::Oneshot }
    }

    #[allow(unsafe_code)]
    fn add(&self, descriptor: BorrowedFd<'_>, key: Key, interests: Interests) -> io::Result<()> {
        // SAFETY: the one caller is a `Descriptor`, which deletes itself before it closes.
        unsafe { self.poller.add_with_mode(&descriptor, interest(key, interests), self.mode) }
    }

    fn modify(&self, descriptor: BorrowedFd<'_>, key: Key, interests: Interests) -> io::Result<()> {
        self.poller.modify_with_mode(descriptor, interest(key, interests), self.mode)
    }

    fn delete(&self, descriptor: BorrowedFd<'_>) {
        let _ = self.poller.delete(descriptor);
    }

    fn wait(&self, events: &mut Vec<Event>, timeout: Option<Duration>) -> io::Result<()> {
        let mut space = lock(&self.space);
        space.clear();
        self.poller.wait(&mut space, timeout)?;
        events.extend(space.iter().map(|event| Event {
            key: (event.key as u64).into(),
            ready: Interests { read: event.readable, write: event.writable },
            is_exceptional: false,
        }));
        Ok(())
    }

    fn notify(&self) {
        self.poller.notify().expect("cannot wake a sleeping worker");
    }
}
