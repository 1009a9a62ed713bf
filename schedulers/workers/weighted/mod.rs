//! A pool for blocking jobs that finds how many to run at once.
//!
//! Work over a slow link is bound by round trips, and each link needs a different amount of it in
//! flight. Every job has a *weight*, usually the bytes that it moves, and starts when both hold:
//!
//! - The running weight, with its own, fits `delay × bandwidth × congestion`.
//! - Fewer than `congestion × delay / seek time` jobs are running. The seek time is the interval
//!   at which a full link finishes jobs.
//!
//! All three times and rates are measured from finished jobs. The rules are from Upadhyay and
//! Bjørner's *Resource Adaptive Programming*.

mod controller;

pub use controller::Estimate;

use controller::{Controller, Settings, Ticket};
use std::future::poll_fn;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Poll, Waker};
use std::time::Duration;
use unspool::sync::Semaphore;
use unspool::time::now;

/// Runs blocking jobs in order, as many at once as their link has room for. Clones share the pool.
///
/// It owns no OS thread and reads the scheduler's clock. A job that it admits becomes a
/// [`blio`](unspool::blio) call, so it works under any scheduler, the simulator included, and the
/// scheduler's own limit on blocking jobs applies too.
///
/// ```
/// use unspool::schedulers::workers::weighted::WeightedPool;
/// use unspool::stream;
///
/// let pool = WeightedPool::new();
/// let look_at = move |path: &'static str| {
///     let pool = pool.clone();
///     async move { pool.run(0, move || std::fs::metadata(path).map(drop)).await }
/// };
/// unspool::run(stream::for_each(256, stream::iter(["/", "."]), look_at))?;
/// # std::io::Result::Ok(())
/// ```
#[derive(Clone, Debug)]
pub struct WeightedPool(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    /// Held by the first in line. The others wait for it in their own frames, holding their jobs.
    front: Semaphore,
    state: Mutex<State>,
}

#[derive(Debug)]
struct State {
    controller: Controller,
    first_in_line: Option<Waker>,
}

impl WeightedPool {
    /// Makes a pool that adapts, up to 128 jobs at once.
    pub fn new() -> Self {
        Self::builder().build()
    }

    /// Starts to make a pool with other settings.
    pub fn builder() -> WeightedPoolBuilder {
        WeightedPoolBuilder(Settings::default())
    }

    /// Waits for room, then runs `job` away from the worker.
    ///
    /// Jobs are admitted in the order in which they began to wait. One that is heavier than the
    /// whole limit runs alone. Weight is held only while a job runs, so a thread that waits for
    /// others holds none. A job must not itself wait for another job of its pool.
    ///
    /// If the future is dropped, a job that has not started is skipped. One that has runs to its
    /// end, and holds its weight until then.
    ///
    /// # Panics
    /// If the job panics, or the scheduler drops it.
    pub async fn run<T, F>(&self, weight: u64, job: F) -> T
    where
        T: Send + 'static,
        F: FnOnce() -> T + Send + 'static,
    {
        let room = self.admit(weight).await;
        // The room travels with the job, so that it outlasts a caller that is cancelled.
        let (value, room) = unspool::blio(move || (job(), room)).await;
        room.finish();
        value
    }

    /// What the pool has measured so far, and its present limits.
    pub fn estimate(&self) -> Estimate {
        self.0.lock().controller.estimate()
    }

    async fn admit(&self, weight: u64) -> Room {
        let _front = self.0.front.acquire().await;
        poll_fn(|cx| {
            let now = now();
            let mut state = self.0.lock();
            if let Some(ticket) = state.controller.try_start(now, weight) {
                return Poll::Ready(Room { pool: Arc::clone(&self.0), ticket: Some(ticket) });
            }
            // A waker may be all that holds a thread, so it is dropped outside the lock.
            let stale = state.first_in_line.replace(cx.waker().clone());
            drop((state, stale));
            Poll::Pending
        })
        .await
    }
}

impl Default for WeightedPool {
    fn default() -> Self {
        Self::new()
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// An admitted job's share of the link, which dropping gives back.
struct Room {
    pool: Arc<Shared>,
    ticket: Option<Ticket>,
}

impl Room {
    fn finish(mut self) {
        let now = now();
        if let Some(ticket) = self.ticket.take() {
            self.pool.lock().controller.finish(now, ticket);
        }
    }
}

impl Drop for Room {
    fn drop(&mut self) {
        let mut state = self.pool.lock();
        if let Some(ticket) = self.ticket.take() {
            state.controller.abandon(ticket);
        }
        let next = state.first_in_line.take();
        drop(state);
        if let Some(next) = next {
            next.wake();
        }
    }
}

/// Settings for a [`WeightedPool`].
#[derive(Clone, Debug)]
#[must_use = "a builder does nothing until it is built"]
pub struct WeightedPoolBuilder(Settings);

impl WeightedPoolBuilder {
    /// Adapts, up to this many jobs at once. The default is 128.
    ///
    /// # Panics
    /// If `count` is zero.
    #[track_caller]
    pub fn max_jobs(self, count: usize) -> Self {
        assert!(count > 0, "a pool must be allowed at least one job");
        Self(Settings { max_jobs: count, is_fixed: false, ..self.0 })
    }

    /// Always has room for this many light jobs, or for the maximum if that is less. The default is 1.
    ///
    /// Where a job takes about as long as handing it over, a link with fewer stands idle between them.
    pub fn min_jobs(self, count: usize) -> Self {
        Self(Settings { min_jobs: count, ..self.0 })
    }

    /// Does not adapt: runs this many jobs at once, whatever they weigh.
    ///
    /// # Panics
    /// If `count` is zero.
    #[track_caller]
    pub fn fixed_jobs(self, count: usize) -> Self {
        Self(Settings { is_fixed: true, ..self.max_jobs(count).0 })
    }

    /// How many times over to fill the link. The excess is what finds more room. The default is 2.
    ///
    /// # Panics
    /// Unless `ratio` is finite and above 1.
    #[track_caller]
    pub fn congestion(self, ratio: f64) -> Self {
        assert!(ratio.is_finite() && ratio > 1.0, "congestion must be finite and above 1");
        Self(Settings { congestion: ratio, ..self.0 })
    }

    /// The least that a job weighs, which is at least 1. The default is 65,536.
    pub fn packet_size(self, weight: u64) -> Self {
        Self(Settings { packet_size: weight.max(1), ..self.0 })
    }

    /// Allows `delay / time` jobs at once, instead of measuring the seek time.
    ///
    /// # Panics
    /// If `time` is zero.
    #[track_caller]
    pub fn seek_time(self, time: Duration) -> Self {
        assert!(!time.is_zero(), "a seek time must be above zero");
        Self(Settings { seek_time: Some(time), ..self.0 })
    }

    /// Makes the pool.
    pub fn build(self) -> WeightedPool {
        let state = State { controller: Controller::new(self.0), first_in_line: None };
        WeightedPool(Arc::new(Shared { front: Semaphore::new(1), state: Mutex::new(state) }))
    }
}
