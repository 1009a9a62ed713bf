//! `enable_io` and `enable_time`. unspool always has both, but what works here is to work on tokio.

use super::home::shut_down;
use super::{Handle, Home, context};
use crate::net::os_error;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Some runtime of this process lacks a driver. Until then no call needs to look at its own.
static IS_ANY_MISSING: AtomicBool = AtomicBool::new(false);

#[derive(Clone, Copy, Default)]
pub(super) struct Drivers {
    pub(super) io: bool,
    pub(super) time: bool,
}

impl Drivers {
    /// For a runtime that is built with them.
    pub(super) fn note(self) {
        if !(self.io && self.time) {
            IS_ANY_MISSING.store(true, Relaxed);
        }
    }

    #[inline]
    fn lack(is_enabled: fn(Self) -> bool) -> bool {
        let lacks = |runtime: Handle| {
            runtime.state().settings.get().is_some_and(|settings| !is_enabled(settings.drivers))
        };
        IS_ANY_MISSING.load(Relaxed) && Handle::try_current().is_ok_and(lacks)
    }
}

/// The messages are tokio's, which people search for.
#[inline]
#[track_caller]
pub(crate) fn require_time() {
    assert!(
        !Drivers::lack(|it| it.time),
        "A Tokio 1.x context was found, but timers are disabled. Call `enable_time` on the runtime \
         builder to enable timers."
    );
}

#[track_caller]
fn require_io() {
    assert!(
        !Drivers::lack(|it| it.io),
        "A Tokio 1.x context was found, but IO is disabled. Call `enable_io` on the runtime \
         builder to enable IO."
    );
}

/// Makes a socket, a pipe or their like in the current runtime.
///
/// # Panics
/// If there is none, or it lacks `enable_io`.
#[track_caller]
pub(crate) fn open<T>(make: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
    require_io();
    if context::has_entered_an_ended_runtime() {
        return Err(shut_down());
    }
    context::in_world(make).map_err(os_error)
}

/// Like [`open`], for a socket that takes a wait.
pub(crate) fn opening<T>(
    make: impl Future<Output = io::Result<T>>,
) -> impl Future<Output = io::Result<T>> {
    require_io();
    Home::ANY.run(make)
}
