//! Messages for the operator.

use std::fmt::Display;
use std::io::{self, Write};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};
use unspool::sync::Semaphore;
use unspool::time::now;
use unspool::{blio, fork};

const QUIET_PERIOD: Duration = Duration::from_secs(1);

/// Standard error, at a line a second at most: under overload every client causes the same error.
#[derive(Debug)]
pub(crate) struct ErrorLog {
    quiet_until: Mutex<Option<Instant>>,
    /// Held during a write, so that lines cannot pile up behind one that is stuck.
    writing: Arc<Semaphore>,
}

impl ErrorLog {
    pub(crate) fn new() -> Self {
        Self { quiet_until: Mutex::default(), writing: Arc::new(Semaphore::new(1)) }
    }

    /// Does not wait for the line to be written.
    pub(crate) async fn report(&self, message: impl Display) {
        if self.take_turn(now())
            && let Some(writing) = Arc::clone(&self.writing).try_acquire_owned()
        {
            let line = format!("unspool-httpd: {message}\n");
            fork(blio(move || {
                let _ = io::stderr().write_all(line.as_bytes());
                drop(writing);
            }))
            .await;
        }
    }

    fn take_turn(&self, now: Instant) -> bool {
        let mut quiet_until = self.quiet_until.lock().unwrap_or_else(PoisonError::into_inner);
        let is_due = quiet_until.is_none_or(|until| now >= until);
        if is_due {
            *quiet_until = Some(now + QUIET_PERIOD);
        }
        is_due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dropped_messages_do_not_extend_the_quiet() {
        let (log, start) = (ErrorLog::new(), now());
        let turns = [0, 1, 999, 1000, 1001].map(|ms| start + Duration::from_millis(ms));
        assert_eq!(turns.map(|time| log.take_turn(time)), [true, false, false, true, false]);
    }
}
