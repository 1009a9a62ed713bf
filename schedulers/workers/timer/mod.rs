//! The timer worker: the system's clock, and a wheel of milliseconds.

mod time;
mod wheel;

pub(super) use time::Time;

use super::super::sync::{Mutex, lock};
use std::sync::Arc;
use std::task::Waker;
use std::time::{Duration, Instant};
use unspool::trace::{DeadlineRequest, Reason, ThinWaker};
use unspool::world::{Clock, TimerId};
use wheel::{Armed, Wheel};

/// Wakers are woken and dropped outside the lock, because they may cancel timers.
pub(super) struct Timers {
    time: Arc<Time>,
    wheel: Mutex<Wheel<ThinWaker>>,
}

impl Timers {
    pub(super) fn new(time: Arc<Time>) -> Self {
        Self { time, wheel: Mutex::new(Wheel::new()) }
    }

    pub(super) fn arm(&self, request: DeadlineRequest) {
        let (key, waker) = (request.timer().0.into(), request.into_waker());
        let mut wheel = lock(&self.wheel);
        if wheel.waiter(key).is_some_and(|present| present.will_wake(&waker)) {
            return drop(wheel);
        }
        let armed = wheel.arm(key, waker.into());
        drop(wheel);
        match armed {
            Armed::Waiting(None) | Armed::Cancelled(_) => {}
            // A timer is for one waker, so a second comes only from a request that has outlived its
            // timer and matches a later one's serial. Whichever thread still waits asks again.
            Armed::Waiting(Some(waker)) | Armed::AlreadyDue(waker) => wake(waker),
        }
    }

    /// How long until [`fire`](Self::fire) should next be called.
    pub(super) fn until_next_event(&self) -> Option<Duration> {
        Some(self.next_event()?.saturating_duration_since(self.time.now()))
    }

    /// Moves a paused time on to the next event, and returns whether there is one.
    pub(super) fn skip_to_next_event(&self) -> bool {
        self.next_event().map(|event| self.time.skip_to(event)).is_some()
    }

    fn next_event(&self) -> Option<Instant> {
        let tick = lock(&self.wheel).next_event()?;
        self.time.epoch.checked_add(Duration::from_millis(tick))
    }

    /// Wakes all whose deadlines have passed, when the system's time is `now`.
    pub(super) fn fire(&self, now: Instant) {
        let mut due = Vec::new();
        let tick = milliseconds(self.time.at(now).saturating_duration_since(self.time.epoch));
        lock(&self.wheel).advance(tick, |waker| due.push(waker));
        if !due.is_empty() {
            Reason::Timer.during(|| due.into_iter().for_each(wake));
        }
    }

    /// For a loop that stops. A sleep that has outlived its thread then asks again where it is.
    pub(super) fn wake_all(&self) {
        let mut waiting = Vec::new();
        lock(&self.wheel).disarm_all(|waker| waiting.push(waker));
        waiting.into_iter().for_each(wake);
    }
}

fn wake(waker: ThinWaker) {
    Waker::from(waker).wake();
}

fn milliseconds(duration: Duration) -> u64 {
    duration.as_millis().try_into().unwrap_or(u64::MAX)
}

impl Clock for Timers {
    fn now(&self) -> Instant {
        self.time.now()
    }

    fn create_timer(&self, deadline: Instant) -> TimerId {
        let exact = deadline.saturating_duration_since(self.time.epoch);
        let rounded_up = milliseconds(exact.saturating_add(Duration::from_nanos(999_999)));
        TimerId(lock(&self.wheel).create(rounded_up).into())
    }

    fn cancel_timer(&self, timer: TimerId) {
        let waker = lock(&self.wheel).cancel(timer.0.into());
        drop(waker);
    }
}
