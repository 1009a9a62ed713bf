//! Timers. Each starts when its computation is run, not when it is built.

use crate::Cps;
use crate::time::{Elapsed, sleep, timeout};
use std::time::Duration;

/// Waits for `duration` from when it is run, as [`sleep`] does.
pub fn sys_sleep(duration: Duration) -> Cps<()> {
    Cps::from_future(async move { sleep(duration).await })
}

/// Runs `body`, and cancels it after `duration`, as [`timeout`] does. Unlike a bind, each level of
/// these uses some stack.
pub fn sys_timeout<A: Send + 'static>(duration: Duration, body: Cps<A>) -> Cps<Result<A, Elapsed>> {
    Cps::from_future(async move { timeout(duration, body).await })
}
