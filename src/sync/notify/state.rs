//! The protocol of a [`Notify`](super::Notify).
//!
//! One word holds the stored permit, a count of the calls of `notify_waiters` (the *generation*),
//! and a bit that says that somebody may be in line. While the bit is clear, storing and taking the
//! permit are one atomic operation each. While it is set there is no permit, and the word changes
//! only under the queue's lock. Only storing a permit clears the bit, so a thread that waits again
//! and again sets it once.
//!
//! A waiter that is woken usually takes no lock:
//! - `notify_waiters` evicts the queue and says so in `evicted_before`. It cannot while a waiter that
//!   was served has yet to leave, and then serves the line in the ordinary way.
//! - `notify_one` puts the ticket in `hand_off`, if that is free. The waiter clears it, and the next
//!   holder of the lock leaves the queue on its behalf.

use super::super::wait_queue::{Evicted, Monitor, Ticket, WaitQueue, Wakeups};
use crate::primitives::{AtomicU32, AtomicU64, const_fn};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::task::Waker;

const PERMIT: u64 = 1;
const QUEUED: u64 = 2;
const GENERATION: u64 = 4;

/// Which end of the line a notification goes to.
#[derive(Clone, Copy)]
pub(super) enum End {
    First,
    Last,
}

pub(super) struct State {
    word: AtomicU64,
    /// The tickets of generations before this one are void.
    evicted_before: AtomicU64,
    /// Zero, or the number of `Line::handed`.
    hand_off: AtomicU32,
    line: Monitor<Line>,
}

struct Line {
    /// A waiter that was notified alone has the end at which it was found.
    queue: WaitQueue<Option<End>>,
    /// How many waiters have been served and have yet to leave.
    served: usize,
    /// The one among them that may go without leaving.
    handed: Option<Ticket>,
}

/// Where a wait stands.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stage {
    New,
    InLine(Ticket),
    Notified,
}

#[inline]
fn generation_of(word: u64) -> u64 {
    word / GENERATION
}

impl State {
    const_fn! {
        pub(super) fn new() -> Self {
            Self {
                word: AtomicU64::new(0),
                evicted_before: AtomicU64::new(0),
                hand_off: AtomicU32::new(0),
                line: Monitor::new(Line { queue: WaitQueue::new(), served: 0, handed: None }),
            }
        }
    }

    #[inline]
    pub(super) fn generation(&self) -> u64 {
        generation_of(self.word.load(Acquire))
    }

    pub(super) fn has_permit(&self) -> bool {
        self.word.load(Relaxed) & PERMIT != 0
    }

    #[inline]
    pub(super) fn notify(&self, end: End) {
        if !self.store_permit() {
            self.notify_in_line(end);
        }
    }

    /// Writes even if there is a permit already, so that its taker sees what the caller has done.
    #[inline]
    fn store_permit(&self) -> bool {
        let store = |word| (word & QUEUED == 0).then_some(word | PERMIT);
        self.word.fetch_update(Release, Relaxed, store).is_ok()
    }

    #[inline(never)]
    fn notify_in_line(&self, end: End) {
        self.line.with(|line, wakeups| self.choose(line, end, wakeups));
    }

    #[inline(always)]
    fn choose(&self, line: &mut Line, end: End, wakeups: &mut Wakeups) {
        let ticket = match end {
            End::First => line.queue.first(),
            End::Last => line.queue.last(),
        };
        let Some(ticket) = ticket else {
            if !self.store_permit() {
                self.word.store(self.word.load(Relaxed) & !QUEUED | PERMIT, Release);
            }
            return;
        };
        line.queue.serve_with(ticket, Some(end), wakeups);
        line.served += 1;
        self.reclaim(line, wakeups);
        if line.handed.is_none() {
            line.handed = Some(ticket);
            self.hand_off.store(ticket.number(), Release);
        }
    }

    /// Leaves the queue for the waiter that has taken the hand-off, if one has.
    #[inline(always)]
    fn reclaim(&self, line: &mut Line, wakeups: &mut Wakeups) {
        if let Some(ticket) = line.handed.take_if(|_| self.hand_off.load(Acquire) == 0) {
            line.queue.leave(ticket, wakeups);
            line.served -= 1;
        }
    }

    pub(super) fn notify_all(&self) {
        let evicted = self.line.with(|line, wakeups| {
            let generation = generation_of(self.word.fetch_add(GENERATION, Release)) + 1;
            self.reclaim(line, wakeups);
            if line.served > 0 {
                line.queue.serve_all(wakeups);
                line.served = line.queue.present();
                return Evicted::Nobody;
            }
            self.evicted_before.store(generation, Release);
            line.queue.evict_all()
        });
        evicted.wake();
    }

    /// Moves a wait that was made in `generation` as far as it can go. If that is in line, `waker`
    /// will be woken. Without one, the waker that it had is kept.
    #[inline(always)]
    pub(super) fn advance(&self, stage: Stage, generation: u64, waker: Option<&Waker>) -> Stage {
        match stage {
            Stage::New if self.take_permit(generation) => Stage::Notified,
            Stage::New => self.join(generation, waker.unwrap_or(Waker::noop())),
            Stage::InLine(ticket) if self.take_hand_off(ticket, generation) => Stage::Notified,
            Stage::InLine(ticket) => self.check(ticket, generation, waker),
            Stage::Notified => Stage::Notified,
        }
    }

    /// A wait that `notify_waiters` has ended leaves the permit to another.
    #[inline(always)]
    fn take_permit(&self, generation: u64) -> bool {
        let idle = generation * GENERATION;
        let take = |word| (word == idle | PERMIT).then_some(idle);
        match self.word.fetch_update(Acquire, Acquire, take) {
            Ok(_) => true,
            Err(word) => generation_of(word) != generation,
        }
    }

    #[inline(never)]
    fn join(&self, generation: u64, waker: &Waker) -> Stage {
        self.line.with(|line, wakeups| {
            let idle = generation * GENERATION;
            let take_or_queue = |word| match word ^ idle {
                0 => Some(idle | QUEUED),
                PERMIT => Some(idle),
                _ => None,
            };
            let (Ok(word) | Err(word)) = self.word.fetch_update(AcqRel, Acquire, take_or_queue);
            if word & !QUEUED != idle {
                return Stage::Notified;
            }
            self.reclaim(line, wakeups);
            Stage::InLine(line.queue.join(None, waker))
        })
    }

    #[inline(always)]
    fn take_hand_off(&self, ticket: Ticket, generation: u64) -> bool {
        // In this order: after an eviction the same number may be another waiter's.
        let is_handed = self.hand_off.load(Acquire) == ticket.number();
        if self.is_evicted(generation) {
            return true;
        }
        if is_handed {
            self.hand_off.store(0, Release);
        }
        is_handed
    }

    #[inline(always)]
    fn is_evicted(&self, generation: u64) -> bool {
        generation < self.evicted_before.load(Acquire)
    }

    #[inline(never)]
    fn check(&self, ticket: Ticket, generation: u64, waker: Option<&Waker>) -> Stage {
        self.line.with(|line, wakeups| {
            if self.is_evicted(generation) {
                return Stage::Notified;
            }
            let is_served = match waker {
                Some(waker) => line.queue.is_served(ticket, waker, wakeups),
                None => !line.queue.is_in_line(ticket),
            };
            if !is_served {
                return Stage::InLine(ticket);
            }
            self.leave(line, ticket, wakeups);
            Stage::Notified
        })
    }

    /// Gives up a place in line. A notification that was for this waiter alone goes to another.
    #[inline(never)]
    pub(super) fn withdraw(&self, ticket: Ticket, generation: u64) {
        self.line.with(|line, wakeups| {
            if !self.is_evicted(generation)
                && let Some(end) = self.leave(line, ticket, wakeups)
            {
                self.choose(line, end, wakeups);
            }
        });
    }

    #[inline(always)]
    fn leave(&self, line: &mut Line, ticket: Ticket, wakeups: &mut Wakeups) -> Option<End> {
        if line.handed.take_if(|handed| *handed == ticket).is_some() {
            self.hand_off.store(0, Relaxed);
        }
        let served = line.queue.leave(ticket, wakeups);
        line.served -= usize::from(served.is_some());
        served.flatten()
    }
}
