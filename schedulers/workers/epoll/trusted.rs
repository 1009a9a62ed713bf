//! The poller that would answer the requests of this OS thread's steps, if nobody else sees them.

use super::Poller;
use std::cell::Cell;

std::thread_local! {
    /// Its address, or 0.
    static TRUSTED: Cell<usize> = const { Cell::new(0) };
}

/// Dropping it brings back the one before.
pub(crate) struct TrustedPoller(usize);

impl TrustedPoller {
    pub(in super::super) fn set(poller: Option<&Poller>) -> Self {
        Self(TRUSTED.replace(poller.map_or(0, Poller::address)))
    }

    #[inline]
    pub(super) fn address() -> usize {
        TRUSTED.get()
    }
}

impl Drop for TrustedPoller {
    fn drop(&mut self) {
        TRUSTED.set(self.0);
    }
}
