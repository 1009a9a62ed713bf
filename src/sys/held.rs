//! Calls that a layer has delayed, or stopped for a node.

use super::{Sleep, sleep};
use crate::machine::{Step, Turn, running};
use crate::trace::{Changes, Tag};
use crate::world::{Interest, Source};
use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::task::{Poll, Waker, ready};

/// What a call waits for before the rest of its answer applies.
pub(super) struct Pause {
    delay: Option<Sleep>,
    turn: Turn,
    changes: Box<Changes>,
}

impl Pause {
    pub(super) fn new(changes: Box<Changes>) -> Self {
        let delay = (!changes.delay.is_zero()).then(|| sleep(changes.delay));
        Self { delay, turn: Turn::default(), changes }
    }

    fn poll_delay(&mut self, waker: &Waker) -> Poll<()> {
        if let Some(delay) = &mut self.delay {
            ready!(delay.poll_unseen(waker));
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
}

/// A thread's paused calls on sources. A call through a poll-based trait has no future to keep its
/// pause in, and the future of a read has no room.
///
/// One whose delay is over may have been dropped, so those go whenever the number has doubled. If
/// one has not been dropped, the layer is asked about it again.
#[derive(Default)]
pub(super) struct Held {
    /// The weak pointer keeps another source from getting the address.
    calls: BTreeMap<Key, (Pause, Weak<dyn Source>)>,
    sweep_at: usize,
}

/// The source, the direction, and the data of the waker.
type Key = (usize, Interest, usize);

impl Tag for Held {}

fn key(source: &dyn Source, interest: Interest, waker: &Waker) -> Key {
    (std::ptr::from_ref(source).addr(), interest, waker.data().addr())
}

impl Held {
    const FIRST_SWEEP: usize = 64;

    pub(super) fn start(
        source: &Arc<dyn Source>,
        interest: Interest,
        waker: &Waker,
        changes: Box<Changes>,
    ) -> Poll<Box<Changes>> {
        let mut pause = Pause::new(changes);
        let poll = pause.poll(waker);
        if poll.is_pending() {
            Self::keep(key(&**source, interest, waker), (pause, Arc::downgrade(source)));
        }
        poll
    }

    /// `None` if no such call is held.
    #[inline(always)]
    pub(super) fn resume(
        source: &dyn Source,
        interest: Interest,
        waker: &Waker,
    ) -> Option<Poll<Box<Changes>>> {
        running::has_tags().then_some(())?;
        Self::poll_with(key(source, interest, waker), |pause| {
            let poll = pause.poll(waker);
            (poll.is_pending(), poll)
        })
    }

    /// Pending while such a call is delayed, so that it asks for no node in the meantime.
    pub(super) fn poll_delay(source: &dyn Source, interest: Interest, waker: &Waker) -> Poll<()> {
        let poll = |pause: &mut Pause| (true, pause.poll_delay(waker));
        let held = running::has_tags().then(|| Self::poll_with(key(source, interest, waker), poll));
        held.flatten().unwrap_or(Poll::Ready(()))
    }

    /// `poll` runs outside the tags, and says whether the call is still held.
    fn poll_with<R>(key: Key, poll: impl FnOnce(&mut Pause) -> (bool, R)) -> Option<R> {
        let mut call = running::with_tags_mut(|tags| tags.get_mut::<Self>()?.calls.remove(&key))??;
        let (is_held, result) = poll(&mut call.0);
        if is_held {
            Self::keep(key, call);
        }
        Some(result)
    }

    fn keep(key: Key, call: (Pause, Weak<dyn Source>)) {
        let over = running::with_tags_mut(|tags| {
            let Self { calls, sweep_at } = tags.get_or_default();
            let mut over = Vec::new();
            if calls.len() >= Self::FIRST_SWEEP.max(*sweep_at) {
                let is_over = |_: &Key, (pause, source): &mut (Pause, Weak<dyn Source>)| {
                    source.strong_count() == 0 || pause.delay.as_ref().is_none_or(Sleep::is_due)
                };
                over.extend(calls.extract_if(.., is_over));
                *sweep_at = 2 * calls.len();
            }
            calls.insert(key, call);
            over
        });
        for (_, (pause, _)) in over.into_iter().flatten() {
            pause.release();
        }
    }
}

impl Pause {
    /// Wakes the call, which then asks anew.
    fn release(self) {
        self.delay.as_ref().and_then(Sleep::waker).into_iter().for_each(Waker::wake);
    }
}

impl Drop for Held {
    /// A set of futures may outlive its thread.
    fn drop(&mut self) {
        std::mem::take(&mut self.calls).into_values().for_each(|(pause, _)| pause.release());
    }
}
