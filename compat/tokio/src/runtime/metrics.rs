use super::Handle;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// A runtime's counters. unspool's `Inspector` has many more.
#[derive(Clone, Debug)]
pub struct RuntimeMetrics(pub(super) Handle);

/// Aligned, so that no two workers write to one cache line.
#[derive(Default)]
#[repr(align(128))]
pub(super) struct WorkerMetrics(Mutex<Counts>);

#[derive(Default)]
struct Counts {
    parks: u64,
    unparks: u64,
    busy: Duration,
    busy_since: Option<Instant>,
}

impl WorkerMetrics {
    fn counts(&self) -> MutexGuard<'_, Counts> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The worker starts, or `has_parked` and wakes.
    pub(super) fn begin_work(&self, has_parked: bool) {
        let mut counts = self.counts();
        counts.unparks += u64::from(has_parked);
        counts.busy_since = Some(Instant::now());
    }

    /// The worker stops, or `parks`.
    pub(super) fn end_work(&self, parks: bool) {
        let mut counts = self.counts();
        counts.parks += u64::from(parks);
        let worked = counts.busy_since.take().map_or(Duration::ZERO, |since| since.elapsed());
        counts.busy += worked;
    }
}

impl RuntimeMetrics {
    /// How many workers it has.
    pub fn num_workers(&self) -> usize {
        self.0.0.workers()
    }

    /// How many tasks have been spawned and have not ended. Plain unspool threads do not count.
    pub fn num_alive_tasks(&self) -> usize {
        Arc::strong_count(&self.0.state().tasks) - 1
    }

    /// How many tasks have been spawned or woken from outside, and wait for a worker to take them.
    pub fn global_queue_depth(&self) -> usize {
        self.0.0.inbox_len()
    }

    /// How long the worker has been awake.
    ///
    /// # Panics
    /// Like the next two, if there is no such worker, or the runtime was not built by this crate.
    #[track_caller]
    pub fn worker_total_busy_duration(&self, worker: usize) -> Duration {
        let counts = self.counts(worker);
        counts.busy + counts.busy_since.map_or(Duration::ZERO, |since| since.elapsed())
    }

    /// How often the worker has gone to sleep.
    #[track_caller]
    pub fn worker_park_count(&self, worker: usize) -> u64 {
        self.counts(worker).parks
    }

    /// How often the worker has gone to sleep or woken. It is odd while the worker sleeps.
    #[track_caller]
    pub fn worker_park_unpark_count(&self, worker: usize) -> u64 {
        let counts = self.counts(worker);
        counts.parks + counts.unparks
    }

    #[track_caller]
    fn counts(&self, worker: usize) -> MutexGuard<'_, Counts> {
        let settings = self.0.state().settings.get();
        let settings = settings.expect("a worker's metrics need a runtime from `runtime::Builder`");
        settings.workers[worker].counts()
    }
}
