//! A record of each live thread, kept by a layer and a tag, and read from any OS thread.

mod deadlock;
mod dump;
mod layer;
mod probe;
mod record;
mod registry;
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
use probe::Probe;
use registry::Registry;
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
pub struct Inspector(Arc<Shared>);

#[derive(Default)]
struct Shared {
    registry: Arc<Registry>,
    desks: Mutex<Vec<Arc<Desk>>>,
}

impl Drop for Shared {
    fn drop(&mut self) {
        self.registry.close();
    }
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
        let now = self.0.registry.now();
        let threads = self.0.registry.read_all(|_, record| Some(record.describe(now)));
        Dump::new(threads.into_iter().map(ThreadInfo::with_sources).collect())
    }

    /// The cycles of threads that wait for each other, through mutexes, read-write locks, joins and
    /// scopes. The other threads may be busy.
    ///
    /// A thread that also waits for anything else that this crate has, such as a timeout, is not
    /// deadlocked. Two things can mislead it: a wait for another library's future beside a lock, and
    /// a borrowed guard that has moved to another thread. An owned guard counts as held by nobody.
    pub fn deadlocks(&self) -> Vec<Deadlock> {
        deadlock::find(&self.0.registry)
    }

    /// The steps that are running now, and have been for at least `limit`.
    pub fn stalls(&self, limit: Duration) -> Vec<Stall> {
        let now = self.0.registry.now();
        let stall = |desk: &Arc<Desk>| {
            let slot = self.0.registry.slot(desk.running()?)?;
            let (since, thread) = slot.with(|record| (record.since, record.describe(now)))?;
            let (worker, duration) = (desk.worker, thread.duration);
            let is_stalled = thread.state == ThreadState::Running && duration >= limit;
            is_stalled.then_some(Stall { worker, since, duration, thread })
        };
        let mut stalls: Vec<Stall> = lock(&self.0.desks).iter().filter_map(stall).collect();
        stalls.sort_by_key(Stall::worker);
        stalls
    }

    /// What each worker has done so far. Workers of several runtimes that have one index are summed.
    pub fn workers(&self) -> Vec<WorkerStats> {
        let desks = lock(&self.0.desks);
        let count = desks.iter().map(|desk| desk.worker + 1).max().unwrap_or(0);
        let mut workers = vec![WorkerStats::default(); count];
        desks.iter().for_each(|desk| workers[desk.worker].add(&desk.counters));
        workers
    }

    /// Starts to set up a [`Watchdog`].
    pub fn watchdog(&self) -> WatchdogBuilder {
        WatchdogBuilder::new(self.clone())
    }

    /// Meets the thread, if it has not yet. One that has ended is number zero.
    pub(crate) fn number_of(&self, thread: &mut Thread) -> u64 {
        if thread.tag::<Probe>().is_none() && thread.type_name().is_some() {
            if thread.tag::<Causality>().is_none() {
                thread.set_tag(Causality::new());
            }
            Probe::new(&self.0.registry, thread).and_then(|probe| thread.set_tag(probe));
        }
        thread
            .tag::<Probe>()
            .and_then(|Probe(slot)| slot.with(|record| record.number()))
            .unwrap_or(0)
    }

    /// One that no layer has. Two runtimes may each have a worker with this index.
    fn desk(&self, worker: usize) -> Arc<Desk> {
        let mut desks = lock(&self.0.desks);
        let is_free = |desk: &mut Arc<Desk>| desk.worker == worker && Arc::get_mut(desk).is_some();
        let index = desks.iter_mut().position(is_free).unwrap_or_else(|| {
            desks.push(Arc::new(Desk::new(worker)));
            desks.len() - 1
        });
        Arc::clone(&desks[index])
    }
}

impl fmt::Debug for Inspector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Inspector").finish_non_exhaustive()
    }
}
