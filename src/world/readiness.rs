//! Whether a source is worth trying, and who waits until it is.

mod sets;

pub use sets::{Interests, Ready};

use crate::machine::Coop;
use crate::primitives::{AtomicU32, BriefGuard, BriefLock};
use std::collections::BTreeMap;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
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
        self as u32 + 1
    }

    #[inline]
    fn watched_bit(self) -> u32 {
        self.bit() << WATCHED_SHIFT
    }

    fn assumed_bit(self) -> u32 {
        self.bit() << ASSUMED_SHIFT
    }
}

const BOTH: u32 = 0b11;
/// An error waits for the next operation.
const FAILED: u32 = 1 << 2;
/// A bit for each interest that a scheduler has been asked to watch since its last event.
const WATCHED_SHIFT: u32 = 3;
/// A bit for each interest that counts as ready only because nobody has looked.
const ASSUMED_SHIFT: u32 = 5;
/// The remaining bits count events.
const EVENT: u32 = 1 << 7;

/// Pollers never withdraw. Past this many, all are woken, and those that still wait ask again.
const MAX_POLLERS: usize = 256;

/// The meeting place of a [`Source`](super::Source) and the threads that wait for it.
///
/// "Ready" means that an operation might not block. The source's side calls [`set`](Self::set) on
/// every event. The thread's side clears readiness when an operation would block, but only if no
/// event has come since it [looked](Self::observe), so that none is lost in between.
pub struct Readiness {
    /// Written only under the lock, so no waiter misses an event and a plain store will do.
    state: AtomicU32,
    /// Used only under the lock. Inside it, the count would make every socket larger.
    tickets: AtomicU32,
    waiters: BriefLock<Waiters>,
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
    /// Those who used a poll-based call before the latest did, and may be waiting, by interest.
    earlier_pollers: [Vec<Waker>; 2],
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

    /// Whether no event stands behind the readiness, so that it says nothing about the source.
    pub(crate) fn is_assumed(self, interest: Interest) -> bool {
        self.0 & interest.assumed_bit() != 0
    }

    /// Whether a scheduler has been asked to report the next event.
    pub(crate) fn is_watched(self, interest: Interest) -> bool {
        self.0 & interest.watched_bit() != 0
    }

    /// Whether an event has come since `earlier`.
    pub(crate) fn is_after(self, earlier: Self) -> bool {
        self.0 / EVENT != earlier.0 / EVENT
    }
}

impl Readiness {
    /// The ticket of whoever last used a poll-based trait, which has no future to keep one in.
    pub(crate) const POLLER: u32 = 1 << 31;

    /// Starts out ready for everything, so that the first operation is tried without a wait.
    pub fn new() -> Self {
        let state = AtomicU32::new(BOTH | BOTH << ASSUMED_SHIFT);
        Self { state, tickets: AtomicU32::new(0), waiters: BriefLock::default() }
    }

    /// Looks, before trying an operation.
    #[inline]
    pub fn observe(&self) -> Observation {
        Observation(self.state.load(Acquire))
    }

    /// Records that the source was drained or full, unless an event has come since `seen`.
    #[inline]
    pub fn clear(&self, interest: Interest, seen: Observation) {
        self.update(|state| if state == seen.0 { state & !interest.bit() } else { state });
    }

    /// [`clear`](Self::clear) for a caller that does not try again if that fails. Only an event
    /// stops it, and no other change of the state.
    pub(crate) fn clear_unless_event(&self, interest: Interest, seen: Observation) {
        let stale = |state| if Observation(state).is_after(seen) { 0 } else { interest.bit() };
        self.update(|state| state & !stale(state));
    }

    /// Records that the source has been found ready, as was assumed.
    pub(crate) fn confirm(&self, interest: Interest) {
        self.update(|state| state & !interest.assumed_bit());
    }

    /// Records an event, and wakes all who wait for one of `interests`.
    #[inline]
    pub fn set(&self, interests: &[Interest]) {
        let bits = interests.iter().fold(0, |bits, interest| bits | interest.bit());
        self.publish(self.waiters.lock(), bits);
    }

    /// Like [`set`](Self::set), where there has been no event but one may have been missed. A wait
    /// for readiness alone [probes](super::Source::probe) the source before it believes this.
    pub fn doubt(&self, interests: &[Interest]) {
        let bits = interests.iter().fold(0, |bits, it| bits | it.bit() | it.assumed_bit());
        self.publish(self.waiters.lock(), bits);
    }

    /// Wakes all who wait, and has the next operation return `error`. For a scheduler that cannot
    /// watch the source.
    pub fn fail(&self, error: io::Error) {
        let mut waiters = self.waiters.lock();
        let replaced = waiters.rare.get_or_insert_default().error.replace(error);
        self.publish(waiters, BOTH | FAILED);
        drop(replaced);
    }

    /// How many futures wait.
    pub fn waiters(&self) -> usize {
        let waiters = self.waiters.lock();
        usize::from(waiters.first.is_some()) + waiters.rare.as_deref().map_or(0, Rare::len)
    }

    /// Changes the state, and returns the lock that it took for that.
    #[inline(always)]
    fn update(&self, change: impl FnOnce(u32) -> u32) -> BriefGuard<'_, Waiters> {
        let waiters = self.waiters.lock();
        self.state.store(change(self.state.load(Relaxed)), Release);
        waiters
    }

    /// Counts an event that sets `bits`, releases the lock, and wakes those who waited for it.
    #[inline(always)]
    fn publish(&self, mut waiters: BriefGuard<'_, Waiters>, bits: u32) {
        let outdated = (bits & BOTH) * (1 << WATCHED_SHIFT | 1 << ASSUMED_SHIFT);
        self.state.store(self.state.load(Relaxed).wrapping_add(EVENT) & !outdated | bits, Release);
        let first = waiters.first.take_if(|((interest, _), _)| bits & interest.bit() != 0);
        let first = first.map(|(_, waker)| waker);
        if waiters.rare.is_some() {
            return wake_several(waiters, first, bits);
        }
        drop(waiters);
        if let Some(waker) = first {
            waker.wake();
        }
    }

    /// Names a future's wait, so that it can be renewed or withdrawn.
    pub(crate) fn ticket(&self) -> u32 {
        self.next_ticket(&self.waiters.lock())
    }

    #[inline(always)]
    fn next_ticket(&self, _locked: &Waiters) -> u32 {
        let ticket = self.tickets.load(Relaxed);
        self.tickets.store((ticket + 1) % Self::POLLER, Relaxed);
        ticket
    }

    /// Leaves the waker under a new ticket, and returns that. `None` if the source is ready.
    #[inline(always)]
    pub(crate) fn subscribe_anew(&self, interest: Interest, waker: &Waker) -> Option<u32> {
        let waker = waker.clone();
        let mut waiters = self.waiters.lock();
        if self.observe().is_ready(interest) {
            drop(waiters);
            return None;
        }
        let ticket = self.next_ticket(&waiters);
        waiters.insert((interest, ticket), waker);
        Some(ticket)
    }

    /// Leaves the waker in place of the ticket's last one, unless the source is ready: then this
    /// returns false.
    pub(crate) fn subscribe(&self, interest: Interest, ticket: u32, waker: &Waker) -> bool {
        self.subscribe_unless(interest, ticket, waker, |now| now.is_ready(interest))
    }

    /// Leaves the waker for the next event, unless `is_over` says that the wait is.
    #[inline(always)]
    pub(crate) fn subscribe_unless(
        &self,
        interest: Interest,
        ticket: u32,
        waker: &Waker,
        is_over: impl FnOnce(Observation) -> bool,
    ) -> bool {
        let (key, waker) = ((interest, ticket), waker.clone());
        let mut waiters = self.waiters.lock();
        if is_over(self.observe()) {
            drop(waiters);
            return false;
        }
        let mut replaced = waiters.remove(key);
        let is_crowded = ticket == Self::POLLER
            && replaced.as_ref().is_some_and(|earlier| !earlier.will_wake(&waker))
            && waiters.keep_poller(interest, &mut replaced) >= MAX_POLLERS;
        waiters.insert(key, waker);
        drop(waiters);
        drop(replaced);
        if is_crowded {
            self.doubt(&[interest]);
        }
        true
    }

    /// Sets the watched bit, unless the source is ready.
    #[inline]
    pub(crate) fn note_watch(&self, interest: Interest) {
        self.update(|state| state | (interest.bit() & !state) << WATCHED_SHIFT);
    }

    /// For a wait that is given up before a scheduler has seen it. If nobody watches the source then
    /// no event will come, so the next operation must be tried. Otherwise a loop of `select!`s, each
    /// with a new read that loses, would never see the data.
    pub(crate) fn doubt_unless_watched(&self, interest: Interest) {
        if self.state.load(Acquire) & (interest.bit() | interest.watched_bit()) == 0 {
            self.doubt(&[interest]);
        }
    }

    /// Wakes whoever waits with this ticket, though there has been no event.
    pub(crate) fn wake(&self, interest: Interest, ticket: u32) {
        let mut waiters = self.waiters.lock();
        let mut wakers = Vec::from_iter(waiters.remove((interest, ticket)));
        if let Some(rare) = waiters.rare.as_mut().filter(|_| ticket == Self::POLLER) {
            wakers.append(&mut rare.earlier_pollers[interest as usize]);
        }
        drop(waiters);
        wakers.into_iter().for_each(Waker::wake);
    }

    /// [`Coop::is_overdue`] for the poll-based traits.
    pub(crate) fn is_poller_overdue(&self, interest: Interest) -> bool {
        self.waiters.lock().rare.get_or_insert_default().coops[interest as usize].is_overdue()
    }

    pub(crate) fn unsubscribe(&self, interest: Interest, ticket: u32) {
        let removed = self.waiters.lock().remove((interest, ticket));
        drop(removed);
    }

    #[inline]
    pub(crate) fn take_failure(&self, seen: Observation) -> Option<io::Error> {
        if seen.0 & FAILED == 0 {
            return None;
        }
        self.update(|state| state & !FAILED).rare.as_mut()?.error.take()
    }
}

#[cold]
#[inline(never)]
fn wake_several(mut waiters: BriefGuard<'_, Waiters>, first: Option<Waker>, bits: u32) {
    let rare = waiters.rare.as_mut().filter(|rare| rare.len() > 0);
    let others = rare.map(|rare| rare.take_answered(bits)).unwrap_or_default();
    drop(waiters);
    first.into_iter().chain(others).for_each(Waker::wake);
}

impl Rare {
    fn len(&self) -> usize {
        self.others.len() + self.earlier_pollers[0].len() + self.earlier_pollers[1].len()
    }

    /// By interest, and then futures before pollers. Stored schedules count on that order.
    #[cold]
    fn take_answered(&mut self, bits: u32) -> Vec<Waker> {
        let mut answered = Vec::new();
        for interest in
            [Interest::Read, Interest::Write].into_iter().filter(|it| bits & it.bit() != 0)
        {
            let futures = self.others.extract_if((interest, 0)..=(interest, u32::MAX), |_, _| true);
            answered.extend(futures.map(|(_, waker)| waker));
            answered.extend(std::mem::take(&mut self.earlier_pollers[interest as usize]));
        }
        answered
    }
}

impl Waiters {
    /// Takes `waker` unless it is listed already, and returns how many earlier pollers there were.
    #[cold]
    fn keep_poller(&mut self, interest: Interest, waker: &mut Option<Waker>) -> usize {
        let earlier = &mut self.rare.get_or_insert_default().earlier_pollers[interest as usize];
        let count = earlier.len();
        let new = waker.take_if(|new| !earlier.iter().any(|it| it.will_wake(new)));
        earlier.extend(new);
        count
    }

    /// For a key that has no waker.
    #[inline(always)]
    fn insert(&mut self, key: WaiterKey, waker: Waker) {
        match self.first {
            None => self.first = Some((key, waker)),
            Some(_) => self.insert_other(key, waker),
        }
    }

    #[cold]
    #[inline(never)]
    fn insert_other(&mut self, key: WaiterKey, waker: Waker) {
        self.rare.get_or_insert_default().others.insert(key, waker);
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
