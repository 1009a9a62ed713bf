//! The pause that keeps a loop of failing `accept` calls from spinning.

use crate::time::sleep_until;
use crate::world::now;
use rustix::io::Errno;
use std::io;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

const PAUSE: Duration = Duration::from_millis(50);

/// When the pause after a listener's last error ends. The listener keeps it, so that a call which is
/// dropped neither cuts the pause short nor starts it anew.
#[derive(Default)]
pub(super) struct Backoff(Mutex<Option<Instant>>);

impl Backoff {
    /// Makes an attempt once any pause is over. A call pauses at most once.
    pub(super) async fn accept<T, F: Future<Output = io::Result<T>>>(
        &self,
        attempt: impl Fn() -> F,
    ) -> io::Result<T> {
        loop {
            let pause = *self.end();
            if let Some(end) = pause {
                sleep_until(end).await;
                self.end().take_if(|latest| *latest == end);
            }
            let error = match attempt().await {
                Ok(connection) => return Ok(connection),
                Err(error) => error,
            };
            *self.end() = Some(now() + PAUSE);
            // In a pause, other threads may free what has run out.
            if pause.is_some() || !is_exhaustion(&error) {
                return Err(error);
            }
        }
    }

    fn end(&self) -> MutexGuard<'_, Option<Instant>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn is_exhaustion(error: &io::Error) -> bool {
    let errno = Errno::from_io_error(error);
    matches!(errno, Some(Errno::MFILE | Errno::NFILE | Errno::NOBUFS | Errno::NOMEM))
}
