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

use super::super::sync::{Mutex, lock};
use controller::{Controller, Settings, Ticket};
use std::collections::BTreeMap;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;
use unspool::world::now;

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
pub struct WeightedPool(Arc<Mutex<State>>);

#[derive(Debug)]
struct State {
    controller: Controller,
    /// By the order of arrival. The jobs themselves wait in their threads' frames.
    line: BTreeMap<u64, Waker>,
    arrivals: u64,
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
        lock(&self.0).controller.estimate()
    }

    async fn admit(&self, weight: u64) -> Room {
        let mut place = Place { pool: &self.0, number: None };
        poll_fn(|cx| {
            let (now, mut state) = (now(), lock(&self.0));
            let is_first = state.line.keys().next().copied() == place.number;
            if is_first && let Some(ticket) = state.controller.try_start(now, weight) {
                return Poll::Ready(Room { pool: Arc::clone(&self.0), ticket: Some(ticket) });
            }
            state.arrivals += 1;
            let number = *place.number.get_or_insert(state.arrivals);
            // A waker may be all that holds a thread, so it is dropped outside the lock.
            let stale = state.line.insert(number, cx.waker().clone());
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

fn wake_first(pool: &Mutex<State>) {
    let first = lock(pool).line.values().next().cloned();
    first.into_iter().for_each(Waker::wake);
}

/// A job's place in the line, once it has had to wait. Dropping it lets the next one try.
struct Place<'a> {
    pool: &'a Mutex<State>,
    number: Option<u64>,
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        if let Some(number) = self.number {
            let _waker = lock(self.pool).line.remove(&number);
            wake_first(self.pool);
        }
    }
}

/// An admitted job's share of the link, which dropping gives back.
struct Room {
    pool: Arc<Mutex<State>>,
    ticket: Option<Ticket>,
}

impl Room {
    fn finish(mut self) {
        let now = now();
        if let Some(ticket) = self.ticket.take() {
            lock(&self.pool).controller.finish(now, ticket);
        }
    }
}

impl Drop for Room {
    fn drop(&mut self) {
        if let Some(ticket) = self.ticket.take() {
            lock(&self.pool).controller.abandon(ticket);
        }
        wake_first(&self.pool);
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
        let state =
            State { controller: Controller::new(self.0), line: BTreeMap::new(), arrivals: 0 };
        WeightedPool(Arc::new(Mutex::new(state)))
    }
}
