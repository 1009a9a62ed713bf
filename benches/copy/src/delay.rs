//! Sends each reply late, so that any number of calls are under way at once.

use std::sync::mpsc::{Sender, channel};
use std::time::{Duration, Instant};

type Reply = Box<dyn FnOnce() + Send>;

pub struct DelayLine {
    delay: Duration,
    replies: Sender<(Instant, Reply)>,
}

impl DelayLine {
    /// Its OS thread ends when it is dropped.
    pub fn new(delay: Duration) -> Self {
        let (replies, waiting) = channel::<(Instant, Reply)>();
        // The delay is the same for all, so they come due in order.
        std::thread::spawn(move || {
            for (due, reply) in waiting {
                std::thread::sleep(due.saturating_duration_since(Instant::now()));
                reply();
            }
        });
        Self { delay, replies }
    }

    pub fn send(&self, reply: impl FnOnce() + Send + 'static) {
        if self.delay.is_zero() {
            return reply();
        }
        // A reply that is dropped fails its call.
        let _ = self.replies.send((Instant::now() + self.delay, Box::new(reply)));
    }
}
