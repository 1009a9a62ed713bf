use super::{Sleep, later_by, now, sleep_until};
use std::time::{Duration, Instant};

/// Ticks at once, and then every `period`.
///
/// ```
/// use std::time::Duration;
///
/// unspool::run(async {
///     let mut ticks = unspool::time::interval(Duration::from_millis(2));
///     let first = ticks.tick().await;
///     assert_eq!(ticks.tick().await - first, Duration::from_millis(2));
/// });
/// ```
///
/// # Panics
/// If `period` is zero.
#[track_caller]
pub fn interval(period: Duration) -> Interval {
    interval_at(now(), period)
}

/// Ticks at `start`, and then every `period`.
///
/// # Panics
/// If `period` is zero.
#[track_caller]
pub fn interval_at(start: Instant, period: Duration) -> Interval {
    assert!(!period.is_zero(), "the period of an interval must be longer than zero");
    Interval { next: start, sleep: sleep_until(start), period, skips_missed: false }
}

/// Ticks that are due at whole periods from their start, so that lateness does not add up.
#[derive(Debug)]
pub struct Interval {
    next: Instant,
    /// Kept between calls, so that a tick that keeps losing a `select` still comes due.
    sleep: Sleep,
    period: Duration,
    skips_missed: bool,
}

impl Interval {
    /// Leaves out the ticks that a slow thread has missed, in place of catching up with them.
    #[must_use]
    pub fn skip_missed(self) -> Self {
        Self { skips_missed: true, ..self }
    }

    /// Waits for the next tick, and returns when it was due. Dropping the future loses no tick.
    pub async fn tick(&mut self) -> Instant {
        (&mut self.sleep).await;
        let mut due = self.next;
        if self.skips_missed {
            let missed = now().duration_since(due).as_nanos() / self.period.as_nanos();
            let skipped = u64::try_from(missed * self.period.as_nanos()).unwrap_or(u64::MAX);
            due = later_by(due, Duration::from_nanos(skipped));
        }
        self.next = later_by(due, self.period);
        self.sleep.reset(self.next);
        due
    }

    /// The time between ticks.
    pub fn period(&self) -> Duration {
        self.period
    }
}
