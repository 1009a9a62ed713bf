//! The blocking pool: OS threads that run `Blio` jobs. It grows with demand and shrinks when idle.

use super::super::sync::{Mutex, lock};
use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};
use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;
use unspool::trace::Blio;

/// The queue is not searched for abandoned jobs while it is shorter than this.
const FIRST_SWEEP: usize = 1024;

#[derive(Clone, Copy, Debug)]
pub(crate) struct PoolLimits {
    pub(crate) max_threads: usize,
    pub(crate) keep_alive: Duration,
}

impl Default for PoolLimits {
    fn default() -> Self {
        Self { max_threads: 512, keep_alive: Duration::from_secs(10) }
    }
}

/// When the last clone is dropped, each OS thread ends as soon as it has no job.
///
/// A job in the queue has a thread waiting for it, or is abandoned. Abandoned ones are swept out
/// whenever the queue has doubled, so it holds at most twice the most threads that waited at once,
/// or [`FIRST_SWEEP`].
#[derive(Clone)]
pub(crate) struct BlockingPool {
    sender: Sender<Blio>,
    shared: Arc<Shared>,
}

struct Shared {
    jobs: Receiver<Blio>,
    limits: PoolLimits,
    load: Mutex<Load>,
}

struct Load {
    os_threads: usize,
    /// Queued or running.
    jobs: usize,
    sweep_at: usize,
}

impl BlockingPool {
    pub(crate) fn new(limits: PoolLimits) -> Self {
        let (sender, jobs) = crossbeam_channel::unbounded();
        let load = Mutex::new(Load { os_threads: 0, jobs: 0, sweep_at: FIRST_SWEEP });
        Self { sender, shared: Arc::new(Shared { jobs, limits, load }) }
    }

    pub(crate) fn submit(&self, job: Blio) {
        let mut load = lock(&self.shared.load);
        if load.jobs >= load.os_threads && load.os_threads < self.shared.limits.max_threads {
            match self.grow() {
                Ok(()) => load.os_threads += 1,
                // Those that there are will get to the job.
                Err(_) if load.os_threads > 0 => {}
                Err(error) => {
                    drop(load);
                    let _ = writeln!(
                        io::stderr(),
                        "unspool: a blocking job runs on a worker: cannot start an OS thread: {error}"
                    );
                    return job.run();
                }
            }
        }
        load.jobs += 1;
        self.enqueue(job);
        let abandoned = self.sweep(&mut load);
        // Their closures may do anything when dropped.
        drop(load);
        drop(abandoned);
    }

    fn enqueue(&self, job: Blio) {
        self.sender.send(job).expect("the pool holds a receiver");
    }

    fn grow(&self) -> io::Result<()> {
        let shared = Arc::clone(&self.shared);
        std::thread::Builder::new().name("unspool-blio".into()).spawn(move || shared.serve())?;
        Ok(())
    }

    fn sweep(&self, load: &mut Load) -> Vec<Blio> {
        if self.sender.len() < load.sweep_at {
            load.sweep_at = load.sweep_at.min(FIRST_SWEEP.max(2 * self.sender.len()));
            return Vec::new();
        }
        let (abandoned, wanted): (Vec<_>, _) =
            self.shared.jobs.try_iter().partition(Blio::is_abandoned);
        load.jobs -= abandoned.len();
        load.sweep_at = FIRST_SWEEP.max(2 * wanted.len());
        wanted.into_iter().for_each(|job| self.enqueue(job));
        abandoned
    }
}

impl Shared {
    fn serve(&self) {
        loop {
            let received = self.jobs.recv_timeout(self.limits.keep_alive).map(Blio::run);
            let mut load = lock(&self.load);
            match received {
                Ok(()) => load.jobs -= 1,
                // A job that came just now counts on this OS thread.
                Err(RecvTimeoutError::Timeout) if load.jobs >= load.os_threads => {}
                Err(_) => {
                    load.os_threads -= 1;
                    return;
                }
            }
        }
    }
}
