//! Sleeping, deadlines and ticks, on the scheduler's clock.
//!
//! A timer never fires early. On the built-in runtime it has a resolution of a millisecond, and is
//! made and cancelled in constant time.

mod interval;
mod sleep;
mod timeout;
mod timer;

#[doc(inline)]
pub use crate::world::now;
pub use interval::{Interval, interval, interval_at};
pub use sleep::{Sleep, sleep, sleep_until};
pub use timeout::{Elapsed, Timeout, timeout, timeout_at};

use crate::world::World;
use std::time::{Duration, Instant, SystemTime};

/// The date and the time of day on the scheduler's clock, or on the system's outside a runtime.
pub fn system_time() -> SystemTime {
    World::try_with(|world| world.clock().system_time()).unwrap_or_else(SystemTime::now)
}

/// Saturates at a time that no program lives to see.
fn later_by(start: Instant, duration: Duration) -> Instant {
    const CENTURY: Duration = Duration::from_secs(100 * 365 * 24 * 60 * 60);
    start.checked_add(duration.min(CENTURY)).unwrap_or(start)
}
