//! The protocol of a [`Notify`](super::Notify).
//!
//! One word holds the stored permit, a count of the calls of `notify_waiters` (the *generation*),
//! and a bit that says that somebody may be in line. While the bit is clear, storing and taking the
//! permit are one atomic operation each. While it is set there is no permit, and the word changes
//! only under the line's lock. Only storing a permit clears the bit, so a thread that waits again
//! and again sets it once.
//!
//! A waiter that is woken usually takes no lock:
//! - One that finds the line empty has the *front*, which needs no allocation either. It learns of
//!   its notification from `front`, and frees that with a store. Every other change to `front` is
//!   made under the lock, and nobody else changes it while it shows a notification.
//! - `notify_waiters` evicts the queue behind the front, and says so in `evicted_before`. It cannot
//!   while a waiter that was served has yet to leave, and then serves the queue in the ordinary
//!   way.

use super::super::wait_queue::{Evicted, Monitor, Ticket, WaitQueue, Wakeups};
use crate::primitives::{AtomicU32, AtomicU64, const_fn};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::task::Waker;

const PERMIT: u64 = 1;
const QUEUED: u64 = 2;
const GENERATION: u64 = 4;

/// The values of `State::front`, besides those of [`End`].
const FREE: u32 = 0;
const WAITING: u32 = 1;
const NOTIFIED_WITH_ALL: u32 = 2;

/// Which end of the line a notification goes to.
#[derive(Clone, Copy)]
pub(super) enum End {
    First = 3,
    Last = 4,
}

pub(super) struct State {
    word: AtomicU64,
    /// The tickets of generations before this one are void.
    evicted_before: AtomicU64,
    front: AtomicU32,
    line: Monitor<Line>,
}

struct Line {
    /// There while the front is `WAITING`.
    front: Option<Waker>,
    /// A waiter that was notified alone has the end at which it was found.
    queue: WaitQueue<Option<End>>,
    /// How many in the queue have been served and have yet to leave.
    served: usize,
}

/// Where a wait stands.
#[derive(Clone, Copy)]
pub(super) enum Stage {
    New,
    InFront,
    Queued(Ticket),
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
                front: AtomicU32::new(FREE),
                line: Monitor::new(Line { front: None, queue: WaitQueue::new(), served: 0 }),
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
        let queued = match end {
            End::First => line.queue.first().filter(|_| line.front.is_none()),
            End::Last => line.queue.last(),
        };
        if let Some(ticket) = queued {
            line.queue.serve_with(ticket, Some(end), wakeups);
            line.served += 1;
        } else if let Some(waker) = line.front.take() {
            self.front.store(end as u32, Release);
            wakeups.wake(waker);
        } else if !self.store_permit() {
            self.word.store(self.word.load(Relaxed) & !QUEUED | PERMIT, Release);
        }
    }

    pub(super) fn notify_all(&self) {
        let evicted = self.line.with(|line, wakeups| {
            let generation = generation_of(self.word.fetch_add(GENERATION, Release)) + 1;
            if let Some(waker) = line.front.take() {
                self.front.store(NOTIFIED_WITH_ALL, Release);
                wakeups.wake(waker);
            }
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
            Stage::InFront if self.leave_front_if_notified() => Stage::Notified,
            Stage::InFront => waker.map_or(stage, |waker| self.stay_in_front(waker)),
            Stage::Queued(_) if self.is_evicted(generation) => Stage::Notified,
            Stage::Queued(ticket) => self.stay_in_queue(ticket, generation, waker),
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
        self.line.with(|line, _| {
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
            if line.queue.first().is_some() || self.front.load(Acquire) != FREE {
                return Stage::Queued(line.queue.join(None, waker));
            }
            line.front.get_or_insert_with(|| waker.clone());
            self.front.store(WAITING, Relaxed);
            Stage::InFront
        })
    }

    #[inline(always)]
    fn leave_front_if_notified(&self) -> bool {
        let is_notified = self.front.load(Acquire) != WAITING;
        if is_notified {
            self.front.store(FREE, Release);
        }
        is_notified
    }

    #[inline(never)]
    fn stay_in_front(&self, waker: &Waker) -> Stage {
        self.line.with(|line, wakeups| {
            if self.leave_front_if_notified() {
                return Stage::Notified;
            }
            if let Some(old) = line.front.as_mut().filter(|old| !old.will_wake(waker)) {
                wakeups.discard(std::mem::replace(old, waker.clone()));
            }
            Stage::InFront
        })
    }

    #[inline(always)]
    fn is_evicted(&self, generation: u64) -> bool {
        generation < self.evicted_before.load(Acquire)
    }

    #[inline(never)]
    fn stay_in_queue(&self, ticket: Ticket, generation: u64, waker: Option<&Waker>) -> Stage {
        self.line.with(|line, wakeups| {
            if self.is_evicted(generation) {
                return Stage::Notified;
            }
            let is_served = match waker {
                Some(waker) => line.queue.is_served(ticket, waker, wakeups),
                None => !line.queue.is_in_line(ticket),
            };
            if !is_served {
                return Stage::Queued(ticket);
            }
            line.leave_queue(ticket, wakeups);
            Stage::Notified
        })
    }

    /// Gives up a place in line. A notification that was for this waiter alone goes to another.
    #[inline(never)]
    pub(super) fn withdraw(&self, stage: Stage, generation: u64) {
        self.line.with(|line, wakeups| {
            let unused = match stage {
                Stage::InFront => self.leave_front(line, wakeups),
                Stage::Queued(ticket) if !self.is_evicted(generation) => {
                    line.leave_queue(ticket, wakeups)
                }
                _ => None,
            };
            if let Some(end) = unused {
                self.choose(line, end, wakeups);
            }
        });
    }

    fn leave_front(&self, line: &mut Line, wakeups: &mut Wakeups) -> Option<End> {
        line.front.take().into_iter().for_each(|waker| wakeups.discard(waker));
        let front = self.front.load(Relaxed);
        self.front.store(FREE, Relaxed);
        [End::First, End::Last].into_iter().find(|end| *end as u32 == front)
    }
}

impl Line {
    #[inline(always)]
    fn leave_queue(&mut self, ticket: Ticket, wakeups: &mut Wakeups) -> Option<End> {
        let served = self.queue.leave(ticket, wakeups);
        self.served -= usize::from(served.is_some());
        served.flatten()
    }
}
