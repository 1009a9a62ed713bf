//! A record of each live thread, kept by a layer and a tag, and read from any OS thread.

mod deadlock;
mod dump;
mod layer;
mod probe;
mod stats;
mod watchdog;

pub use deadlock::Deadlock;
pub use dump::{Dump, ThreadInfo, ThreadState};
pub use layer::InspectingLayer;
pub use stats::WorkerStats;
pub use watchdog::{Report, Stall, Watchdog, WatchdogBuilder};

use super::super::sync::{Mutex, lock};
use super::Causality;
use layer::Desk;
use probe::{Probe, Registry};
use std::fmt;
use std::sync::Arc;
use std::time::Duration;
use unspool::Thread;

/// Knows every thread of the runtime that has its [layer](Self::layer). Clones are the same one.
///
/// Its methods work from any OS thread, even while every worker is stuck, and stop nothing. A thread
/// from [`Handle::fork`](unspool::Handle::fork) is known from its first step, and has no parent.
///
/// ```
/// use unspool::schedulers::layers::{Inspector, Name};
///
/// let inspector = Inspector::new();
/// let theirs = inspector.clone();
/// let runtime = unspool::Runtime::builder().workers(1).layer(move || theirs.layer()).build()?;
/// let dump = runtime.run(async move {
///     let (_sender, receiver) = unspool::sync::channel::<()>(1);
///     unspool::fork(async move { receiver.recv().await }).tagged(Name::new("reader")).await;
///     unspool::yield_now().await;
///     inspector.dump()
/// });
/// assert!(dump.to_string().contains("1 waiting for a message"));
/// # std::io::Result::Ok(())
/// ```
#[derive(Clone, Default)]
pub struct Inspector {
    registry: Arc<Registry>,
    /// By worker.
    desks: Arc<Mutex<Vec<Arc<Mutex<Desk>>>>>,
}

impl Inspector {
    /// Makes one that knows no threads yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// The layer for one worker: `Builder::layer(move || inspector.layer())`.
    pub fn layer(&self) -> InspectingLayer {
        InspectingLayer::new(self.clone())
    }

    /// Every live thread. They are read one after another, so they are not all of one moment.
    pub fn dump(&self) -> Dump {
        let now = unspool::world::now();
        Dump::new(self.registry.records().iter().map(|record| record.describe(now)).collect())
    }

    /// The cycles of threads that wait for each other, through mutexes, read-write locks, joins and
    /// scopes. The other threads may be busy.
    ///
    /// A thread that also waits for anything else that this crate has, such as a timeout, is not
    /// deadlocked. Two things can mislead it: a wait for another library's future beside a lock, and
    /// a borrowed guard that has moved to another thread. An owned guard counts as held by nobody.
    pub fn deadlocks(&self) -> Vec<Deadlock> {
        deadlock::find(&self.registry.records())
    }

    /// The steps that are running now, and have been for at least `limit`.
    pub fn stalls(&self, limit: Duration) -> Vec<Stall> {
        let now = unspool::world::now();
        let stall = |(worker, desk): (usize, &Arc<Mutex<Desk>>)| {
            let (record, since) = lock(desk).running.clone()?;
            let duration = now.checked_duration_since(since).filter(|lasted| *lasted >= limit)?;
            Some(Stall { worker, since, duration, thread: record.describe(now) })
        };
        lock(&self.desks).iter().enumerate().filter_map(stall).collect()
    }

    /// What each worker has done so far.
    pub fn workers(&self) -> Vec<WorkerStats> {
        lock(&self.desks).iter().map(|desk| lock(desk).stats.clone()).collect()
    }

    /// Starts to set up a [`Watchdog`].
    pub fn watchdog(&self) -> WatchdogBuilder {
        WatchdogBuilder::new(self.clone())
    }

    /// Meets the thread, if it has not yet. One that has ended is number zero.
    #[inline]
    pub(crate) fn number_of(&self, thread: &mut Thread) -> u64 {
        if thread.tag::<Probe>().is_none() && thread.type_name().is_some() {
            if thread.tag::<Causality>().is_none() {
                thread.set_tag(Causality::new());
            }
            thread.set_tag(self.registry.enrol(thread, None));
        }
        thread.tag::<Probe>().map_or(0, |probe| probe.record.number)
    }

    fn desk(&self, worker: usize) -> Arc<Mutex<Desk>> {
        let mut desks = lock(&self.desks);
        let count = desks.len().max(worker + 1);
        desks.resize_with(count, Arc::default);
        Arc::clone(&desks[worker])
    }
}

impl fmt::Debug for Inspector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Inspector").finish_non_exhaustive()
    }
}
