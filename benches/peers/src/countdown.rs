//! Waiting for many threads in the same way on every runtime.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{AcqRel, Release};
use tokio::sync::Notify;

/// A static, so that threads capture nothing to reach it. A process takes one measurement at a
/// time.
pub static COUNTDOWN: Countdown =
    Countdown { remaining: AtomicUsize::new(0), reached_zero: Notify::const_new() };

pub struct Countdown {
    remaining: AtomicUsize,
    /// Needs only a `Waker`, not tokio's runtime.
    reached_zero: Notify,
}

impl Countdown {
    pub fn start_from(&self, count: usize) {
        self.remaining.store(count, Release);
    }

    pub fn count_one(&self) {
        if self.remaining.fetch_sub(1, AcqRel) == 1 {
            self.reached_zero.notify_one();
        }
    }

    pub async fn zero(&self) {
        self.reached_zero.notified().await;
    }
}
