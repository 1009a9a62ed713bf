//! A runtime's time: the system's, unless a test has paused it.

use super::super::super::sync::atomic::{AtomicBool, Ordering::Relaxed};
use super::super::super::sync::{Mutex, lock};
use std::time::{Duration, Instant};

/// A longer jump would overflow an `Instant`.
const CENTURY: Duration = Duration::from_secs(100 * 365 * 24 * 60 * 60);

pub(crate) struct Time {
    /// Timers count whole milliseconds from here.
    pub(super) epoch: Instant,
    /// Whether there is a shift, so that the usual case takes no lock.
    is_shifted: AtomicBool,
    shift: Mutex<Shift>,
}

struct Shift {
    base: Instant,
    /// The system's time when ours was `base`. `None` while paused.
    running_since: Option<Instant>,
}

impl Shift {
    fn at(&self, real: Instant) -> Instant {
        self.running_since.map_or(self.base, |since| self.base + real.duration_since(since))
    }
}

impl Time {
    pub(crate) fn new() -> Self {
        let epoch = Instant::now();
        let shift = Mutex::new(Shift { base: epoch, running_since: Some(epoch) });
        Self { epoch, is_shifted: AtomicBool::new(false), shift }
    }

    #[inline]
    pub(crate) fn now(&self) -> Instant {
        self.at(Instant::now())
    }

    /// Our time, when the system's is `real`.
    #[inline]
    pub(super) fn at(&self, real: Instant) -> Instant {
        if self.is_shifted.load(Relaxed) { lock(&self.shift).at(real) } else { real }
    }

    #[inline]
    pub(crate) fn is_paused(&self) -> bool {
        self.is_shifted.load(Relaxed) && lock(&self.shift).running_since.is_none()
    }

    /// Stops at the next whole millisecond, so that a sleep of whole milliseconds is exact.
    pub(crate) fn pause(&self) {
        let mut shift = lock(&self.shift);
        if shift.running_since.is_some() {
            let passed = shift.at(Instant::now()) - self.epoch;
            let ticks = passed.as_nanos().div_ceil(1_000_000).try_into().unwrap_or(u64::MAX);
            *shift = Shift { base: self.epoch + Duration::from_millis(ticks), running_since: None };
            self.is_shifted.store(true, Relaxed);
        }
    }

    pub(crate) fn resume(&self) {
        lock(&self.shift).running_since.get_or_insert_with(Instant::now);
    }

    pub(crate) fn advance(&self, by: Duration) {
        lock(&self.shift).base += by.min(CENTURY);
        self.is_shifted.store(true, Relaxed);
    }

    /// Moves a time that is paused on to `target`, unless it is there already.
    pub(super) fn skip_to(&self, target: Instant) {
        let mut shift = lock(&self.shift);
        if shift.running_since.is_none() {
            shift.base = shift.base.max(target);
        }
    }
}
