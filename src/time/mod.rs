//! Sleeping, deadlines and ticks, on the scheduler's clock.
//!
//! A timer never fires early. On the built-in runtime it has a resolution of a millisecond, and is
//! made and cancelled in constant time.

mod interval;
mod timeout;

#[doc(inline)]
pub use crate::sys::{Sleep, sleep, sleep_until};
#[doc(inline)]
pub use crate::world::now;
pub use interval::{Interval, MissedTickBehavior, interval, interval_at};
pub use timeout::{Elapsed, Timeout, timeout, timeout_at};

use crate::sys::later_by;
use crate::world::World;
use std::time::SystemTime;

/// The date and the time of day on the scheduler's clock, or on the system's outside a runtime.
pub fn system_time() -> SystemTime {
    World::try_with(|world| world.clock().system_time()).unwrap_or_else(SystemTime::now)
}
