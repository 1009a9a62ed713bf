//! Whether a source is worth trying, and who waits until it is.

use crate::machine::Coop;
use crate::primitives::{AtomicU32, Mutex, lock};
use std::collections::BTreeMap;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::task::Waker;
use std::{fmt, io};

/// What a thread wants to do with a source.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Interest {
    /// Read, or accept.
    Read = 0,
    /// Write, or finish connecting.
    Write = 1,
}

impl Interest {
    #[inline]
    fn bit(self) -> u32 {
        1 << self as u32
    }

    #[inline]
    fn watched_bit(self) -> u32 {
        self.bit() << WATCHED_SHIFT
    }
}

const BOTH: u32 = 0b11;
/// An error waits for the next operation.
const FAILED: u32 = 1 << 2;
/// A bit for each interest that a scheduler has been asked to watch since its last event.
const WATCHED_SHIFT: u32 = 3;
/// The remaining bits count events.
const EVENT: u32 = 1 << 5;

/// Pollers never withdraw. Past this many, all are woken, and those that still wait ask again.
const MAX_POLLERS: u32 = 256;

/// The meeting place of a [`Source`](super::Source) and the threads that wait for it.
///
/// "Ready" means that an operation might not block. The source's side calls [`set`](Self::set) on
/// every event. The thread's side clears readiness when an operation would block, but only if no
/// event has come since it [looked](Self::observe), so that none is lost in between.
pub struct Readiness {
    /// Ready bits are set only under the lock, so no waiter is ever listed for an interest that is ready.
    state: AtomicU32,
    tickets: AtomicU32,
    waiters: Mutex<Waiters>,
}

/// A [`Readiness`] as it was at one moment.
#[derive(Clone, Copy, Debug)]
pub struct Observation(u32);

/// Which future a waker belongs to.
type WaiterKey = (Interest, u32);

#[derive(Default)]
struct Waiters {
    /// Inline, because most sources never have a second.
    first: Option<(WaiterKey, Waker)>,
    rare: Option<Box<Rare>>,
}

#[derive(Default)]
struct Rare {
    others: BTreeMap<WaiterKey, Waker>,
    error: Option<io::Error>,
    /// For the poll-based traits, by interest.
    coops: [Coop; 2],
}

impl Observation {
    /// Whether an operation was worth trying.
    #[inline]
    pub fn is_ready(self, interest: Interest) -> bool {
        self.0 & interest.bit() != 0
    }

    /// Ready, with no error waiting.
    #[inline]
    pub(crate) fn is_plainly_ready(self, interest: Interest) -> bool {
        self.0 & (interest.bit() | FAILED) == interest.bit()
    }
}

impl Readiness {
    /// The ticket of whoever last used a poll-based trait, which has no future to keep one in. The
    /// tickets after it are those of earlier pollers, which may be waiting still.
    pub(crate) const POLLER: u32 = 1 << 31;

    /// Starts out ready for everything, so that the first operation is tried without a wait.
    pub fn new() -> Self {
        Self { state: AtomicU32::new(BOTH), tickets: AtomicU32::new(0), waiters: Mutex::default() }
    }

    /// Looks, before trying an operation.
    #[inline]
    pub fn observe(&self) -> Observation {
        Observation(self.state.load(Acquire))
    }

    /// Records that the source was drained or full, unless an event has come since `seen`.
    #[inline]
    pub fn clear(&self, interest: Interest, seen: Observation) {
        let _ = self.state.compare_exchange(seen.0, seen.0 & !interest.bit(), AcqRel, Relaxed);
    }

    /// Records an event, and wakes all who wait for one of `interests`.
    #[inline]
    pub fn set(&self, interests: &[Interest]) {
        self.publish(interests.iter().fold(0, |bits, interest| bits | interest.bit()), None);
    }

    /// Wakes all who wait, and has the next operation return `error`. For a scheduler that cannot
    /// watch the source.
    pub fn fail(&self, error: io::Error) {
        self.publish(BOTH | FAILED, Some(error));
    }

    /// How many futures wait.
    pub fn waiters(&self) -> usize {
        let waiters = lock(&self.waiters);
        usize::from(waiters.first.is_some()) + waiters.rare.as_ref().map_or(0, |r| r.others.len())
    }

    fn publish(&self, bits: u32, error: Option<io::Error>) {
        let is_answered = |(interest, _): &WaiterKey| bits & interest.bit() != 0;
        let mut waiters = lock(&self.waiters);
        if error.is_some() {
            waiters.rare.get_or_insert_default().error = error;
        }
        let _ = self.state.fetch_update(AcqRel, Relaxed, |state| {
            Some((state.wrapping_add(EVENT) | bits) & !((bits & BOTH) << WATCHED_SHIFT))
        });
        let first = waiters.first.take_if(|(key, _)| is_answered(key));
        let others = waiters.rare.as_mut().filter(|rare| !rare.others.is_empty()).map(|rare| {
            let all = std::mem::take(&mut rare.others).into_iter();
            let answered: BTreeMap<WaiterKey, Waker>;
            (answered, rare.others) = all.partition(|(key, _)| is_answered(key));
            answered
        });
        drop(waiters);
        if let Some((_, waker)) = first {
            waker.wake();
        }
        if let Some(others) = others {
            others.into_values().for_each(Waker::wake);
        }
    }

    /// Names a future's wait, so that it can be renewed or withdrawn.
    #[inline]
    pub(crate) fn ticket(&self) -> u32 {
        self.tickets.fetch_add(1, Relaxed) % Self::POLLER
    }

    /// Leaves the waker in place of the ticket's last one, unless the source is ready: then this
    /// returns false.
    pub(crate) fn subscribe(&self, interest: Interest, ticket: u32, waker: &Waker) -> bool {
        let (key, waker) = ((interest, ticket), waker.clone());
        let mut waiters = lock(&self.waiters);
        if self.observe().is_ready(interest) {
            drop(waiters);
            return false;
        }
        let mut replaced = waiters.remove(key);
        let is_crowded = ticket == Self::POLLER
            && replaced.as_ref().is_some_and(|earlier| !earlier.will_wake(&waker))
            && waiters.keep_poller(interest, &mut replaced) >= MAX_POLLERS;
        if waiters.first.is_none() {
            waiters.first = Some((key, waker));
        } else {
            waiters.rare.get_or_insert_default().others.insert(key, waker);
        }
        drop(waiters);
        drop(replaced);
        if is_crowded {
            self.set(&[interest]);
        }
        true
    }

    #[inline]
    pub(crate) fn note_watch(&self, interest: Interest) {
        let bits = interest.bit() | interest.watched_bit();
        let watch = |state: u32| (state & bits == 0).then_some(state | interest.watched_bit());
        let _ = self.state.fetch_update(AcqRel, Relaxed, watch);
    }

    /// For a wait that is given up before a scheduler has seen it. If nobody watches the source then
    /// no event will come, so the next operation must be tried. Otherwise a loop of `select!`s, each
    /// with a new read that loses, would never see the data.
    pub(crate) fn doubt_unless_watched(&self, interest: Interest) {
        if self.state.load(Acquire) & (interest.bit() | interest.watched_bit()) == 0 {
            self.set(&[interest]);
        }
    }

    /// Wakes whoever waits with this ticket, though there has been no event.
    pub(crate) fn wake(&self, interest: Interest, ticket: u32) {
        let mut waiters = lock(&self.waiters);
        let mut wakers = Vec::from_iter(waiters.remove((interest, ticket)));
        if ticket == Self::POLLER {
            wakers.extend((ticket + 1..).map_while(|earlier| waiters.remove((interest, earlier))));
        }
        drop(waiters);
        wakers.into_iter().for_each(Waker::wake);
    }

    /// [`Coop::is_overdue`] for the poll-based traits.
    pub(crate) fn is_poller_overdue(&self, interest: Interest) -> bool {
        lock(&self.waiters).rare.get_or_insert_default().coops[interest as usize].is_overdue()
    }

    pub(crate) fn unsubscribe(&self, interest: Interest, ticket: u32) {
        let removed = lock(&self.waiters).remove((interest, ticket));
        drop(removed);
    }

    #[inline]
    pub(crate) fn take_failure(&self, seen: Observation) -> Option<io::Error> {
        if seen.0 & FAILED == 0 {
            return None;
        }
        let mut waiters = lock(&self.waiters);
        self.state.fetch_and(!FAILED, AcqRel);
        waiters.rare.as_mut()?.error.take()
    }
}

impl Waiters {
    /// Takes `waker` unless it is listed already, and returns how many earlier pollers there were.
    #[cold]
    fn keep_poller(&mut self, interest: Interest, waker: &mut Option<Waker>) -> u32 {
        let others = &mut self.rare.get_or_insert_default().others;
        let earlier = others.range((interest, Readiness::POLLER + 1)..=(interest, u32::MAX));
        let count = earlier.clone().count() as u32;
        if let Some(new) = waker.take_if(|new| !earlier.clone().any(|(_, it)| it.will_wake(new))) {
            others.insert((interest, Readiness::POLLER + 1 + count), new);
        }
        count
    }

    #[inline]
    fn remove(&mut self, key: WaiterKey) -> Option<Waker> {
        match self.first.take_if(|(first, _)| *first == key) {
            Some((_, waker)) => Some(waker),
            None => self.rare.as_mut()?.others.remove(&key),
        }
    }
}

impl Default for Readiness {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Readiness {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let seen = self.observe();
        f.debug_struct("Readiness")
            .field("read", &seen.is_ready(Interest::Read))
            .field("write", &seen.is_ready(Interest::Write))
            .finish()
    }
}
