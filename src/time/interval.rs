use super::{Sleep, later_by, now, sleep_until};
use futures_core::Stream;
use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

/// A tick that is at most this late has not been missed. Timers themselves are a little late.
const TOLERANCE: Duration = Duration::from_millis(5);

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
    Interval {
        next: start,
        sleep: sleep_until(start),
        period,
        missed: MissedTickBehavior::Burst,
        gives_latest: false,
    }
}

/// When the ticks come that follow one that was taken over 5 ms late.
///
/// With a period of 10 s, and the tick that was due at 10 s taken at 35 s:
///
/// | | the next ticks come at |
/// |---|---|
/// | `Burst` | 35, 35, 40, 50 |
/// | `Delay` | 45, 55, 65, 75 |
/// | `Skip` | 40, 50, 60, 70 |
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum MissedTickBehavior {
    /// At once, until they have caught up.
    #[default]
    Burst,
    /// A whole period after the late one, and from there on.
    Delay,
    /// When they would have, leaving out those that are past.
    Skip,
}

/// Ticks that are due at whole periods from their start, so that lateness does not add up. It is
/// also a `Stream` of them.
#[derive(Debug)]
pub struct Interval {
    next: Instant,
    /// Kept between calls, so that a tick that keeps losing a `select` still comes due.
    sleep: Sleep,
    period: Duration,
    missed: MissedTickBehavior,
    /// A tick that skips gives the last time that it missed, not the first.
    gives_latest: bool,
}

impl Interval {
    /// Leaves out the ticks that a slow thread has missed, as [`MissedTickBehavior::Skip`] does.
    /// Here a late tick gives the last time that has passed.
    #[must_use]
    pub fn skip_missed(self) -> Self {
        Self { missed: MissedTickBehavior::Skip, gives_latest: true, ..self }
    }

    /// What it does after a late tick.
    pub fn missed_tick_behavior(&self) -> MissedTickBehavior {
        self.missed
    }

    /// Sets what it does after a late tick.
    pub fn set_missed_tick_behavior(&mut self, behavior: MissedTickBehavior) {
        (self.missed, self.gives_latest) = (behavior, false);
    }

    /// Waits for the next tick, and returns when it was due. Dropping the future loses no tick.
    pub async fn tick(&mut self) -> Instant {
        poll_fn(|cx| self.poll_tick(cx)).await
    }

    /// [`tick`](Self::tick), for a `poll` method.
    pub fn poll_tick(&mut self, cx: &mut Context<'_>) -> Poll<Instant> {
        ready!(Pin::new(&mut self.sleep).poll(cx));
        let (due, base) = (self.next, self.base_of_next());
        self.reset_at(later_by(base, self.period));
        Poll::Ready(if self.gives_latest { base } else { due })
    }

    /// The time from which to count the next period, now that a tick is taken.
    fn base_of_next(&self) -> Instant {
        if self.missed == MissedTickBehavior::Burst {
            return self.next;
        }
        let late = now().saturating_duration_since(self.next);
        let passed = match self.missed {
            _ if late <= TOLERANCE && !self.gives_latest => 0,
            MissedTickBehavior::Delay => late.as_nanos(),
            _ => late.as_nanos() - late.as_nanos() % self.period.as_nanos(),
        };
        later_by(self.next, Duration::from_nanos(passed.try_into().unwrap_or(u64::MAX)))
    }

    /// Has the next tick come one period from now.
    pub fn reset(&mut self) {
        self.reset_after(self.period);
    }

    /// Has the next tick come at once.
    pub fn reset_immediately(&mut self) {
        self.reset_at(now());
    }

    /// Has the next tick come `after` this long.
    pub fn reset_after(&mut self, after: Duration) {
        self.reset_at(later_by(now(), after));
    }

    /// Has the next tick come at `deadline`, and the others at whole periods from it.
    pub fn reset_at(&mut self, deadline: Instant) {
        self.next = deadline;
        self.sleep.reset(deadline);
    }

    /// The time between ticks.
    pub fn period(&self) -> Duration {
        self.period
    }
}

impl Stream for Interval {
    type Item = Instant;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Instant>> {
        self.poll_tick(cx).map(Some)
    }
}
