//! Calls that a layer has delayed, or stopped for a node.

use super::{Sleep, later_by, sleep_until};
use crate::machine::{Step, Turn, running};
use crate::trace::{Changes, Tag};
use crate::world::{Interest, Readiness, Source, now};
use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::task::{Poll, Waker, ready};
use std::time::Instant;

/// What a call waits for before the rest of its answer applies.
pub(super) struct Pause {
    delay: Option<(Instant, Sleep)>,
    turn: Turn,
    changes: Box<Changes>,
}

impl Pause {
    /// Its delay ends by `latest`, if there is such a time.
    pub(super) fn new(changes: Box<Changes>, latest: Option<Instant>) -> Self {
        let end = (!changes.delay.is_zero()).then(|| later_by(now(), changes.delay));
        let end = end.map(|end| latest.map_or(end, |latest| latest.min(end)));
        Self { delay: end.map(|end| (end, sleep_until(end))), turn: Turn::default(), changes }
    }

    fn poll_delay(&mut self, waker: &Waker) -> Poll<()> {
        if let Some((_, sleep)) = &mut self.delay {
            ready!(sleep.poll_unseen(waker));
            self.delay = None;
        }
        Poll::Ready(())
    }

    pub(super) fn poll(&mut self, waker: &Waker) -> Poll<Box<Changes>> {
        ready!(self.poll_delay(waker));
        if self.changes.wants_node {
            let node = |step: &Step| self.turn.poll_node(step, waker).map(|()| step.take_fault());
            let fault = ready!(Step::with("an I/O call", node));
            self.changes.error = self.changes.error.take().or(fault);
        }
        Poll::Ready(std::mem::take(&mut self.changes))
    }

    /// Wakes the call, of which the layer is then asked anew.
    fn release(self) {
        self.delay.and_then(|(_, sleep)| sleep.waker()).into_iter().for_each(Waker::wake);
    }
}

/// Names a call on a source.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    source: usize,
    interest: Interest,
    ticket: u32,
    /// The data of its waker, which is all that tells two poll-based calls apart.
    poller: usize,
}

impl Key {
    /// The ticket of a future that has not been held yet.
    pub(super) const FRESH: u32 = u32::MAX;

    pub(super) fn new(source: &dyn Source, interest: Interest, ticket: u32, waker: &Waker) -> Self {
        let poller = if ticket == Readiness::POLLER { waker.data().addr() } else { 0 };
        Self { source: std::ptr::from_ref(source).addr(), interest, ticket, poller }
    }
}

/// A thread's paused calls on sources. A call through a poll-based trait has no future to keep its
/// pause in, and the future of a read has room only for a ticket.
///
/// Whatever is over is swept out whenever the number of entries has doubled.
#[derive(Default)]
pub(super) struct Held {
    /// The weak pointer keeps another source from getting the address.
    calls: BTreeMap<Key, (Pause, Weak<dyn Source>)>,
    /// When the delay of a dropped call would have ended, and until when that counts.
    dropped: BTreeMap<(usize, Interest), (Instant, Instant)>,
    sweep_at: usize,
}

impl Tag for Held {}

impl Held {
    const FIRST_SWEEP: usize = 64;

    fn change<R>(change: impl FnOnce(&mut Self) -> Option<R>) -> Option<R> {
        running::has_own_tags().then_some(())?;
        running::with_tags_mut(|tags| change(tags.get_mut()?))?
    }

    pub(super) fn start(
        key: Key,
        source: &Arc<dyn Source>,
        waker: &Waker,
        changes: Box<Changes>,
    ) -> Poll<Box<Changes>> {
        let dropped = Self::change(|held| held.dropped.remove(&(key.source, key.interest)));
        let latest = dropped.filter(|(_, expiry)| now() <= *expiry).map(|(end, _)| end);
        let mut pause = Pause::new(changes, latest);
        let poll = pause.poll(waker);
        if poll.is_pending() {
            Self::keep(key, (pause, Arc::downgrade(source)));
        }
        poll
    }

    /// Gives the call at `key` a ticket of its own.
    pub(super) fn assign(key: Key, ticket: u32) {
        Self::change(|held| {
            held.calls.remove(&key).and_then(|call| held.calls.insert(Key { ticket, ..key }, call))
        });
    }

    /// For a call that is dropped. The next on its source is delayed no longer than it would have
    /// been, or a loop of `select!`s would start each delay anew.
    #[cold]
    pub(super) fn abandon(key: Key) {
        let Some((pause, _)) = Self::change(|held| held.calls.remove(&key)) else { return };
        let times =
            pause.delay.as_ref().map(|(end, _)| (*end, later_by(*end, pause.changes.delay)));
        Self::change(|held| held.dropped.insert((key.source, key.interest), times?));
    }

    /// `None` if no such call is held.
    pub(super) fn resume(key: Key, waker: &Waker) -> Option<Poll<Box<Changes>>> {
        Self::poll_with(key, |pause| {
            let poll = pause.poll(waker);
            (poll.is_pending(), poll)
        })
    }

    /// Pending while the call is delayed.
    pub(super) fn poll_delay(key: Key, waker: &Waker) -> Poll<()> {
        Self::poll_with(key, |pause| (true, pause.poll_delay(waker))).unwrap_or(Poll::Ready(()))
    }

    /// `poll` runs outside the tags, and says whether the call is still held.
    fn poll_with<R>(key: Key, poll: impl FnOnce(&mut Pause) -> (bool, R)) -> Option<R> {
        let mut call = Self::change(|held| held.calls.remove(&key))?;
        let (is_held, result) = poll(&mut call.0);
        if is_held {
            Self::keep(key, call);
        } else {
            // An emptied map keeps its last node, which is larger than a whole idle connection.
            Self::change(|held| held.calls.is_empty().then(|| held.calls = BTreeMap::new()));
        }
        Some(result)
    }

    fn keep(key: Key, call: (Pause, Weak<dyn Source>)) {
        let over = running::with_tags_mut(|tags| {
            let held: &mut Self = tags.get_or_default();
            let over = held.sweep();
            held.calls.insert(key, call);
            over
        });
        over.into_iter().flatten().for_each(Pause::release);
    }

    /// A call whose delay has been over for as long again is taken to be gone.
    fn sweep(&mut self) -> Vec<Pause> {
        if self.calls.len() + self.dropped.len() < Self::FIRST_SWEEP.max(self.sweep_at) {
            return Vec::new();
        }
        let now = now();
        self.dropped.retain(|_, (_, expiry)| now <= *expiry);
        let is_over = |_: &Key, (pause, source): &mut (Pause, Weak<dyn Source>)| {
            let is_stale = |(end, _): &(Instant, Sleep)| later_by(*end, pause.changes.delay) < now;
            source.strong_count() == 0 || pause.delay.as_ref().is_some_and(is_stale)
        };
        let over = self.calls.extract_if(.., is_over).map(|(_, (pause, _))| pause).collect();
        self.sweep_at = 2 * (self.calls.len() + self.dropped.len());
        over
    }
}

impl Drop for Held {
    /// A set of futures may outlive its thread.
    fn drop(&mut self) {
        std::mem::take(&mut self.calls).into_values().for_each(|(pause, _)| pause.release());
    }
}
