//! How long a thread's turn lasts, and how often a busy loop looks up from its queue.

use std::time::{Duration, Instant};

/// About how often a busy loop reads the clock and its inbox.
const TICK: Duration = Duration::from_micros(20);
/// The same while threads from the last poll have yet to run. The next poll is then far off.
const BATCH_TICK: Duration = Duration::from_micros(100);
/// At most this many turns pass between ticks, however short they have been.
const MAX_STRIDE: u32 = 128;
/// The stride after a rest, when nothing is known about the turns to come.
const FIRST_STRIDE: u32 = 4;
/// How long a busy loop goes without asking the kernel for events, and without sharing its backlog.
const POLL_INTERVAL: Duration = Duration::from_micros(100);
/// How long that may stretch while threads from the last poll have yet to run.
const MAX_POLL_INTERVAL: Duration = Duration::from_millis(1);
/// A thread that forks gets one more node for every so many turns of others.
const TURNS_PER_NODE: usize = 4;

/// Reading the clock costs several switches, so it is read once in a stride of turns, whose length
/// follows how long turns take.
pub(super) struct Pace {
    pub(super) stride: u32,
    last_tick: Instant,
    last_poll: Instant,
    /// How many turns it takes to work off what the last poll woke.
    turns_owed: usize,
}

impl Pace {
    pub(super) fn new(now: Instant) -> Self {
        Self { stride: 1, last_tick: now, last_poll: now, turns_owed: 0 }
    }

    /// Ends a stride, and returns whether it is time to poll.
    #[inline]
    pub(super) fn tick(&mut self, now: Instant) -> bool {
        self.turns_owed = self.turns_owed.saturating_sub(self.stride as usize);
        // Adding to an `Instant` costs a fraction of subtracting two.
        let last_tick = std::mem::replace(&mut self.last_tick, now);
        let (tick, poll_interval) = match self.turns_owed {
            0 => (TICK, POLL_INTERVAL),
            // Beside turns this long a poll costs little, and an urgent event should not wait for them.
            _ if self.stride == 1 => (BATCH_TICK, MAX_POLL_INTERVAL / 4),
            // Events that are fetched long before their turn have left the cache by then.
            _ => (BATCH_TICK, MAX_POLL_INTERVAL),
        };
        if now < last_tick + tick / 2 {
            self.stride = MAX_STRIDE.min(self.stride * 2);
        } else if self.stride > 1 && now > last_tick + tick * 2 {
            let fitting = u128::from(self.stride) * tick.as_nanos() / (now - last_tick).as_nanos();
            self.stride = (fitting as u32).max(1);
        }
        now >= self.last_poll + poll_interval
    }

    pub(super) fn last_poll(&self) -> Instant {
        self.last_poll
    }

    /// For a loop that goes on after a pause. Returns whether it is time to poll.
    pub(super) fn resume(&mut self, last_poll: Instant) -> bool {
        self.last_poll = last_poll;
        self.last_tick.saturating_duration_since(last_poll) >= POLL_INTERVAL
    }

    pub(super) fn restart(&mut self) {
        self.stride = self.stride.min(FIRST_STRIDE);
    }

    pub(super) fn polled(&mut self, now: Instant, woken: usize) {
        (self.last_tick, self.last_poll, self.turns_owed) = (now, now, woken);
    }
}

/// How many more forks and effects a thread may run through in this turn.
pub(super) struct Allowance {
    nodes: usize,
    is_strict: bool,
    has_forked: bool,
}

impl Allowance {
    #[inline(always)]
    pub(super) fn new(budget: usize) -> Self {
        Self { nodes: budget, is_strict: budget == 0, has_forked: false }
    }

    #[inline(always)]
    pub(super) fn note_fork(&mut self) {
        // A policy that allows no nodes gets no exception either.
        self.has_forked = !self.is_strict;
    }

    /// How many of `most` effects the next step may have. If it may have any, it gets at least one.
    #[inline(always)]
    pub(super) fn for_step(&self, most: u8) -> u8 {
        self.nodes.max(1).min(most.into()) as u8
    }

    /// Uses up `effects` and then a node, if there is one. A thread that has forked can get more from `credit`.
    #[inline(always)]
    pub(super) fn take(&mut self, effects: u8, credit: impl FnOnce() -> usize) -> bool {
        self.nodes = self.nodes.saturating_sub(effects.into());
        if self.nodes == 0 && self.has_forked {
            self.nodes = credit();
        }
        self.nodes.checked_sub(1).map(|left| self.nodes = left).is_some()
    }
}

/// What keeps a fork loop linear.
///
/// With a fixed budget, a parent would wait behind all of its children once in every so many forks,
/// which is quadratic. So the turns that threads spend without ending are credit for forking, and
/// the parent's share of the worker stays constant as its children multiply.
#[derive(Default)]
pub(super) struct ForkCredit {
    turns: usize,
}

impl ForkCredit {
    #[inline(always)]
    pub(super) fn earn(&mut self) {
        self.turns = self.turns.wrapping_add(1);
    }

    /// How many more nodes a parent may run through while `queued` threads wait for it.
    pub(super) fn spend(&mut self, queued: usize) -> usize {
        std::mem::take(&mut self.turns).min(queued) / TURNS_PER_NODE
    }
}
