//! Stopping a runtime's clock, for tests that use real sockets.

use super::super::workers::Remote;
use super::Handle;
use super::shared::Shared;
use std::time::Duration;

impl Handle {
    /// Stops the runtime's clock. From then on, whenever no thread is ready and no blocking job or
    /// file operation is under way, it jumps to the next timer. That includes a timeout around a
    /// socket that is merely slow. The [simulator](super::super::sim) has no such flaw, and there
    /// these methods do nothing.
    ///
    /// ```
    /// use std::time::Duration;
    /// use unspool::time::{now, sleep};
    ///
    /// let runtime = unspool::Runtime::builder().workers(1).build()?;
    /// runtime.handle().pause_time();
    /// let slept = runtime.run(async {
    ///     let start = now();
    ///     sleep(Duration::from_secs(3600)).await;
    ///     now() - start
    /// });
    /// assert_eq!(slept, Duration::from_secs(3600));
    /// # std::io::Result::Ok(())
    /// ```
    ///
    /// # Panics
    /// If the runtime has more than one worker.
    #[track_caller]
    pub fn pause_time(&self) {
        assert!(self.workers() == 1, "time can be paused only on a runtime of one worker");
        self.change_time(|runtime| runtime.common.time.pause());
    }

    /// Lets the clock go on from where it is.
    pub fn resume_time(&self) {
        self.change_time(|runtime| runtime.common.time.resume());
    }

    /// Moves the clock on, by a century at most, and fires the timers that are then due.
    pub fn advance_time(&self, by: Duration) {
        self.change_time(|runtime| runtime.common.time.advance(by));
    }

    /// Whether the clock has been [paused](Self::pause_time).
    pub fn is_time_paused(&self) -> bool {
        self.runtime().is_some_and(|runtime| runtime.common.time.is_paused())
    }

    fn change_time(&self, change: impl FnOnce(&Shared)) {
        let Some(runtime) = self.runtime() else { return };
        change(&runtime);
        runtime.workers.iter().for_each(Remote::notice_time);
    }
}
