use super::Instant;
use crate::runtime::context::{self, in_any_world};
use crate::runtime::{Home, drivers};
use std::future::poll_fn;
use std::task::{Context, Poll};
use std::time::Duration;
use unspool::time::MissedTickBehavior as Inner;

/// Ticks at once, and then every `period`.
///
/// # Panics
/// If `period` is zero, and outside a runtime.
#[track_caller]
pub fn interval(period: Duration) -> Interval {
    interval_at(Instant::now(), period)
}

/// Ticks at `start`, and then every `period`.
///
/// # Panics
/// If `period` is zero, and outside a runtime.
#[track_caller]
pub fn interval_at(start: Instant, period: Duration) -> Interval {
    let inner = unspool::time::interval_at(start.into_std(), period);
    drivers::require_time();
    context::in_world(|| Interval(inner, Home::current()))
}

/// When the ticks come that follow a late one: [`unspool::time::MissedTickBehavior`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum MissedTickBehavior {
    /// At once, until they have caught up.
    #[default]
    Burst,
    /// A whole period after the late one.
    Delay,
    /// When they would have, leaving out those that are past.
    Skip,
}

/// An [`unspool::time::Interval`]. It must be polled in a task or in `block_on`.
#[derive(Debug)]
pub struct Interval(unspool::time::Interval, Home);

impl Interval {
    /// Waits for the next tick, and returns when it was due.
    pub async fn tick(&mut self) -> Instant {
        poll_fn(|cx| self.poll_tick(cx)).await
    }

    /// [`tick`](Self::tick), for a `poll` method.
    pub fn poll_tick(&mut self, cx: &mut Context<'_>) -> Poll<Instant> {
        let tick = self.1.poll(cx, |cx| self.0.poll_tick(cx).map(Ok));
        tick.map(|tick| tick.unwrap_or_else(|error| panic!("{error}")).into())
    }

    /// Has the next tick come one period from now.
    pub fn reset(&mut self) {
        in_any_world(|| self.0.reset());
    }

    /// Has the next tick come at once.
    pub fn reset_immediately(&mut self) {
        in_any_world(|| self.0.reset_immediately());
    }

    /// Has the next tick come `after` this long.
    pub fn reset_after(&mut self, after: Duration) {
        in_any_world(|| self.0.reset_after(after));
    }

    /// Has the next tick come at `deadline`.
    pub fn reset_at(&mut self, deadline: Instant) {
        self.0.reset_at(deadline.into_std());
    }

    /// What it does after a late tick.
    pub fn missed_tick_behavior(&self) -> MissedTickBehavior {
        match self.0.missed_tick_behavior() {
            Inner::Delay => MissedTickBehavior::Delay,
            Inner::Skip => MissedTickBehavior::Skip,
            _ => MissedTickBehavior::Burst,
        }
    }

    /// Sets what it does after a late tick.
    pub fn set_missed_tick_behavior(&mut self, behavior: MissedTickBehavior) {
        self.0.set_missed_tick_behavior(match behavior {
            MissedTickBehavior::Burst => Inner::Burst,
            MissedTickBehavior::Delay => Inner::Delay,
            MissedTickBehavior::Skip => Inner::Skip,
        });
    }

    /// The time between ticks.
    pub fn period(&self) -> Duration {
        self.0.period()
    }
}
