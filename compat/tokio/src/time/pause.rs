use crate::runtime::{Handle, RuntimeFlavor};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// Stops the current runtime's clock, which then jumps to the next timer whenever the runtime is
/// idle: [`unspool::Handle::pause_time`]. The simulator's clock always does that.
///
/// # Panics
/// If it is paused already, and unless the runtime is a current-thread one.
#[track_caller]
pub fn pause() {
    pause_on(&Handle::current());
}

#[track_caller]
pub(crate) fn pause_on(handle: &Handle) {
    let is_alone = handle.runtime_flavor() == RuntimeFlavor::CurrentThread;
    assert!(is_alone, "time can be paused only on a `current_thread` runtime");
    assert!(!handle.state().is_paused.swap(true, Relaxed), "time is already paused");
    handle.0.pause_time();
}

/// Lets the clock go on from where it is.
///
/// # Panics
/// Unless it is paused.
#[track_caller]
pub fn resume() {
    let handle = Handle::current();
    assert!(handle.state().is_paused.swap(false, Relaxed), "time is not paused");
    handle.0.resume_time();
}

/// Moves the clock on by `duration`, and yields.
///
/// # Panics
/// Unless it is paused.
pub async fn advance(duration: Duration) {
    let handle = Handle::current();
    if handle.0.is_time_paused() {
        handle.0.advance_time(duration);
        return unspool::yield_now().await;
    }
    assert!(handle.state().is_paused.load(Relaxed), "time is not paused");
    // Only in the simulator, whose clock moves by sleeping.
    unspool::time::sleep(duration).await;
}
