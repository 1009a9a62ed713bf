//! Messages for the operator.

use std::fmt::Display;
use std::io::{self, Write};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};
use unspool::time::now;

const QUIET_PERIOD: Duration = Duration::from_secs(1);

/// Standard error, at a line a second at most: under overload every client causes the same error.
#[derive(Debug, Default)]
pub(crate) struct ErrorLog {
    quiet_until: Mutex<Option<Instant>>,
}

impl ErrorLog {
    pub(crate) fn report(&self, message: impl Display) {
        if self.take_turn(now()) {
            // `eprintln!` would panic if nobody is listening.
            let _ = writeln!(io::stderr(), "unspool-httpd: {message}");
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
        let (log, start) = (ErrorLog::default(), now());
        let turns = [0, 1, 999, 1000, 1001].map(|ms| start + Duration::from_millis(ms));
        assert_eq!(turns.map(|time| log.take_turn(time)), [true, false, false, true, false]);
    }
}
