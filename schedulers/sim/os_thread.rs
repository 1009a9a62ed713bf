//! An OS thread for each run, so that nothing thread-local carries over to the next.

use super::clock::Elapsed;
use std::fmt;
use std::time::{Duration, SystemTime};

/// What Linux gives a main thread.
const STACK_SIZE: usize = 8 << 20;

/// What [`os_thread_per_run`](super::Simulation::os_thread_per_run) tells an OS thread of its run.
/// Its methods take no lock and allocate nothing, so they can be called from anywhere.
pub struct RunInfo {
    pub(super) entropy: u64,
    pub(super) elapsed: Elapsed,
}

impl RunInfo {
    /// A seed for other random generators. It is the run's first choice, so it replays, and it
    /// shrinks to zero.
    pub fn entropy(&self) -> u64 {
        self.entropy
    }

    /// The virtual time since the run started.
    pub fn elapsed(&self) -> Duration {
        self.elapsed.get()
    }

    /// The virtual date, as [`time::system_time`](unspool::time::system_time) gives it.
    pub fn system_time(&self) -> SystemTime {
        self.elapsed.date()
    }
}

impl fmt::Debug for RunInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RunInfo")
            .field("entropy", &self.entropy)
            .field("elapsed", &self.elapsed())
            .finish()
    }
}

/// Waits for `body`, and passes its panic on.
pub(super) fn on_new_os_thread<R: Send>(body: impl FnOnce() -> R + Send) -> R {
    let builder = std::thread::Builder::new().name("simulation".into()).stack_size(STACK_SIZE);
    std::thread::scope(|scope| {
        let thread = builder.spawn_scoped(scope, body).expect("cannot start a run's OS thread");
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}
