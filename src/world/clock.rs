//! The time, and the timers that wait for it.

use super::World;
use std::time::{Instant, SystemTime};

/// The time on the scheduler's clock, or on the system's outside a runtime.
///
/// Prefer it to [`Instant::now`] for deadlines: a scheduler's clock may be virtual.
pub fn now() -> Instant {
    World::try_with(|world| world.clock().now()).unwrap_or_else(Instant::now)
}

/// A clock's name for one of its timers. The number means whatever the clock likes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TimerId(pub u64);

/// Tells the time, real or virtual, and names timers so that they can be cancelled.
///
/// A new timer does nothing. It is the scheduler that starts it, when it answers the
/// [`DeadlineRequest`](crate::trace::DeadlineRequest) that carries its name and a waker.
pub trait Clock: Send + Sync + 'static {
    /// The present time. It never goes back.
    fn now(&self) -> Instant;

    /// The date and the time of day, which may jump.
    fn system_time(&self) -> SystemTime {
        SystemTime::now()
    }

    /// Makes a timer whose name differs from that of every other one not yet cancelled.
    fn create_timer(&self, deadline: Instant) -> TimerId;

    /// Frees a timer, whether or not it has fired. Called once for each, on any OS thread.
    fn cancel_timer(&self, timer: TimerId);
}
