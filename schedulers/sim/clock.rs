//! Virtual time.

use super::super::sync::atomic::{AtomicU64, Ordering::Relaxed};
use super::super::sync::{Mutex, lock};
use std::collections::BTreeMap;
use std::sync::Arc;
use std::task::Waker;
use std::time::{Duration, Instant, SystemTime};
use unspool::trace::DeadlineRequest;
use unspool::world::{Clock, TimerId};

/// The date on which every simulation starts: 1 January 2030.
pub(super) const START: Duration = Duration::from_secs(1_893_456_000);

/// Nanoseconds since the simulation started.
pub(super) type Time = u64;

pub(super) fn later(time: Time, by: Duration) -> Time {
    time.saturating_add(by.as_nanos().try_into().unwrap_or(u64::MAX))
}

/// A run's [`Time`], which only its own OS thread writes. Clones are the same one.
#[derive(Clone, Default)]
pub(super) struct Elapsed(Arc<AtomicU64>);

impl Elapsed {
    pub(super) fn get(&self) -> Duration {
        Duration::from_nanos(self.0.load(Relaxed))
    }

    pub(super) fn date(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + START + self.get()
    }
}

pub(super) struct VirtualClock {
    origin: Instant,
    elapsed: Elapsed,
    timers: Mutex<Timers>,
}

#[derive(Default)]
struct Timers {
    last_id: u64,
    deadlines: BTreeMap<TimerId, Time>,
    armed: BTreeMap<(Time, TimerId), Waker>,
}

impl VirtualClock {
    pub(super) fn new(elapsed: Elapsed) -> Self {
        Self { origin: Instant::now(), elapsed, timers: Mutex::default() }
    }

    pub(super) fn time(&self) -> Time {
        self.elapsed.0.load(Relaxed)
    }

    pub(super) fn advance_to(&self, time: Time) {
        self.elapsed.0.store(time.max(self.time()), Relaxed);
    }

    pub(super) fn arm(&self, request: DeadlineRequest) {
        let (id, mut timers) = (request.timer(), lock(&self.timers));
        let Some(&deadline) = timers.deadlines.get(&id) else { return };
        let replaced = timers.armed.insert((deadline, id), request.into_waker());
        drop(timers);
        drop(replaced);
    }

    pub(super) fn next_deadline(&self) -> Option<Time> {
        lock(&self.timers).armed.first_key_value().map(|((deadline, _), _)| *deadline)
    }

    pub(super) fn fire(&self) {
        let due = || {
            let mut timers = lock(&self.timers);
            timers
                .armed
                .first_entry()
                .filter(|timer| timer.key().0 <= self.time())
                .map(|it| it.remove())
        };
        std::iter::from_fn(due).for_each(Waker::wake);
    }

    /// For a run that ends. A sleep that has outlived its thread then asks again where it is.
    pub(super) fn wake_all(&self) {
        let waiting = std::mem::take(&mut lock(&self.timers).armed);
        waiting.into_values().for_each(Waker::wake);
    }
}

impl Clock for VirtualClock {
    fn now(&self) -> Instant {
        self.origin + self.elapsed.get()
    }

    fn system_time(&self) -> SystemTime {
        self.elapsed.date()
    }

    fn create_timer(&self, deadline: Instant) -> TimerId {
        let mut timers = lock(&self.timers);
        timers.last_id += 1;
        let id = TimerId(timers.last_id);
        timers.deadlines.insert(id, later(0, deadline.saturating_duration_since(self.origin)));
        id
    }

    fn cancel_timer(&self, id: TimerId) {
        let mut timers = lock(&self.timers);
        let waker = timers.deadlines.remove(&id).and_then(|at| timers.armed.remove(&(at, id)));
        drop(timers);
        drop(waker);
    }
}
