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

    #[allow(unsafe_code)]
    fn add_with_mode(
        &self,
        descriptor: BorrowedFd<'_>,
        interest: polling::Event,
        mode: PollMode,
    ) -> io::Result<()> {
        // SAFETY: the descriptor is deleted before it closes: by its `Descriptor` after a success,
        // and here after a failure, as on kqueue `polling` lists it before it asks the kernel.
        let added = unsafe { self.poller.add_with_mode(&descriptor, interest, mode) };
        added.inspect_err(|_| self.delete(descriptor))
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

    fn add(&self, descriptor: BorrowedFd<'_>, key: Key, interests: Interests) -> io::Result<()> {
        self.add_with_mode(descriptor, interest(key, interests), self.mode)
    }

    fn modify(&self, descriptor: BorrowedFd<'_>, key: Key, interests: Interests) -> io::Result<()> {
        self.poller.modify_with_mode(descriptor, interest(key, interests), self.mode)
    }

    fn make_edge_triggered(
        &self,
        descriptor: BorrowedFd<'_>,
        key: Key,
        interests: Interests,
    ) -> io::Result<bool> {
        if !self.poller.supports_edge() {
            return Ok(false);
        }
        // kqueue keeps the mode of a filter that is there already.
        self.delete(descriptor);
        self.add_with_mode(descriptor, interest(key, interests), PollMode::Edge).map(|()| true)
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
