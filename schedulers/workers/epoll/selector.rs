//! What the readiness worker needs of the kernel.

use super::super::paged_slab::Key;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;
use unspool::world::Interest;

/// The most events that one wait returns. The kernel touches each socket as it reports it, and in a
/// batch this small the socket is still in the cache when its thread runs.
pub(super) const MAX_EVENTS: usize = 64;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Interests {
    pub(super) read: bool,
    pub(super) write: bool,
}

impl Interests {
    pub(super) const BOTH: Self = Self { read: true, write: true };

    #[inline]
    pub(super) fn bit(interest: Interest) -> usize {
        if interest == Interest::Read { 0b01 } else { 0b10 }
    }

    pub(super) fn bits(self) -> usize {
        self.as_slice().iter().copied().map(Self::bit).sum()
    }

    #[inline]
    pub(super) fn with(self, interest: Interest) -> Self {
        match interest {
            Interest::Read => Self { read: true, ..self },
            Interest::Write => Self { write: true, ..self },
            #[allow(unreachable_patterns, reason = "reachable when compiled as an outside crate")]
            unknown => unreachable!("no poller watches for {unknown:?}"),
        }
    }

    pub(super) fn without(self, other: Self) -> Self {
        Self { read: self.read && !other.read, write: self.write && !other.write }
    }

    pub(super) fn as_slice(self) -> &'static [Interest] {
        match (self.read, self.write) {
            (true, true) => &[Interest::Read, Interest::Write],
            (true, false) => &[Interest::Read],
            (false, true) => &[Interest::Write],
            (false, false) => &[],
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Event {
    pub(super) key: Key,
    pub(super) ready: Interests,
    /// The peer has closed, or there is an error or urgent data: a read may stop short of it.
    pub(super) is_exceptional: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Trigger {
    /// On every change, and events say when they are exceptional.
    EdgeWithHangup,
    /// On every change.
    Edge,
    /// Once, and then again after a `modify`.
    Oneshot,
}

pub(super) trait Selector: AsFd + Send + Sync {
    fn trigger(&self) -> Trigger;

    /// After a success, the caller deletes the descriptor before it closes it. A failure leaves
    /// nothing behind.
    fn add(&self, descriptor: BorrowedFd<'_>, key: Key, interests: Interests) -> io::Result<()>;

    fn modify(&self, descriptor: BorrowedFd<'_>, key: Key, interests: Interests) -> io::Result<()>;

    /// Stands in for `modify` under [`Trigger::Oneshot`], to hear of changes only and of every one.
    /// Returns false, having done nothing, if the system cannot do that.
    fn make_edge_triggered(&self, _: BorrowedFd<'_>, _: Key, _: Interests) -> io::Result<bool> {
        Ok(false)
    }

    /// A failure would leave nothing to do: later events name no entry and are ignored.
    fn delete(&self, descriptor: BorrowedFd<'_>);

    /// Adds to `events`. It may return early with none.
    fn wait(&self, events: &mut Vec<Event>, timeout: Option<Duration>) -> io::Result<()>;

    fn notify(&self);
}
