//! The runtime: a loop on each core that joins a policy, layers and workers.

mod builder;
mod handle;
mod launch;
mod pace;
mod pinned;
mod ready_queue;
mod rest;
mod team;
mod worker_loop;

pub use builder::Builder;
pub use handle::Handle;

use super::large::box_if_large;
use super::layers::CallLog;
use super::sync::{Mutex, lock};
use super::workers::{AioBackend, Common, IoBackend, Remote, Straggler, stack};
use launch::Launch;
use std::sync::{Arc, TryLockError};
use std::time::{Duration, Instant};
use std::{fmt, io};
use team::Team;
use unspool::{JoinHandle, Thread};

/// Runs a future or a [`Cps`](unspool::Cps) on a new default [`Runtime`], with all usable cores.
///
/// It returns when `main` does, and drops the threads that are left.
///
/// ```
/// assert_eq!(unspool::run(async { 1 + 1 }), 2);
/// ```
///
/// # Panics
/// As [`Runtime::run`] does, or if the runtime cannot be built. [`Builder::build`] returns that as an
/// error.
#[track_caller]
pub fn run<F>(main: F) -> F::Output
where
    F: IntoFuture<IntoFuture: Send + 'static, Output: Send>,
{
    match Runtime::builder().build() {
        Ok(runtime) => box_if_large!(main: F => runtime.run(main)),
        Err(error) => panic!("cannot start an unspool runtime: {error}"),
    }
}

/// A scheduler that is ready to run threads.
///
/// Its loops exist only during [`run`](Self::run), and a process may have any number of runtimes.
///
/// ```
/// let runtime = unspool::Runtime::builder().workers(1).build()?;
/// assert_eq!(runtime.run(async { 1 }), 1);
/// # std::io::Result::Ok(())
/// ```
pub struct Runtime {
    handle: Handle,
    common: Arc<Common>,
    workers: Vec<Remote>,
    /// None, or the dedicated readiness and AIO workers.
    io_threads: Vec<Remote>,
    stack_size: Option<usize>,
    /// From the environment.
    call_log: Option<CallLog>,
    recipe: Box<dyn Launch>,
    running: Mutex<()>,
}

impl Runtime {
    /// Starts with the defaults: all usable cores, work stealing, and no layer.
    pub fn builder() -> Builder {
        Builder::new()
    }

    /// Runs `main` as a thread, with the calling OS thread as the first worker.
    ///
    /// When `main` ends, this drops the threads that are left and returns. It does not wait for
    /// blocking jobs or detached steps; [`shutdown`](Self::shutdown) does.
    ///
    /// A runtime can run again; calls from several OS threads take turns.
    ///
    /// # Panics
    /// - If `main` ends without a value: it panics, throws, exits or is cancelled.
    /// - If a policy or a layer panics, or a worker's OS thread cannot be started.
    /// - If it is called from one of this runtime's own threads or blocking jobs while it runs.
    #[track_caller]
    pub fn run<F>(&self, main: F) -> F::Output
    where
        F: IntoFuture<IntoFuture: Send + 'static, Output: Send>,
    {
        assert!(
            !self.handle.is_current() || !is_locked(&self.running),
            "`Runtime::run` was called from one of that runtime's own threads: await the future instead"
        );
        let _running = lock(&self.running);
        let (main, mut outcome) = box_if_large!(main: F => Thread::with_handle(main));
        match self.stack_size.filter(|size| stack::callers_size().is_none_or(|has| has < *size)) {
            None => self.run_loops(main, &mut outcome),
            Some(size) => std::thread::scope(|scope| {
                let first =
                    std::thread::Builder::new().name("unspool-worker".into()).stack_size(size);
                (first.spawn_scoped(scope, || self.run_loops(main, &mut outcome)))
                    .unwrap_or_else(|error| panic!("cannot start a worker's OS thread: {error}"))
                    .join()
                    .unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            }),
        }
        outcome.join_blocking().unwrap_or_else(|error| error.resume_unwind())
    }

    fn run_loops<T>(&self, main: Thread, outcome: &mut JoinHandle<T>) {
        self.workers.iter().chain(&self.io_threads).for_each(Remote::open_mailbox);
        let team = Arc::new(Team::new(&self.workers, &self.io_threads));
        outcome.wake_when_finished(&Arc::clone(&team).into());
        self.handle.while_running(main, || self.recipe.launch(self, &team));
        self.common.sweep();
    }

    /// A handle that starts threads on this runtime from any code.
    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// How this runtime drives sockets.
    pub fn io_backend(&self) -> IoBackend {
        self.common.io_backend
    }

    /// Who carries out this runtime's operations on files.
    pub fn aio_backend(&self) -> AioBackend {
        self.common.effective_aio_backend()
    }

    /// Why the pool and the poller stand in for io_uring, if they do.
    pub fn fallback_reason(&self) -> Option<&io::Error> {
        self.common.fallback_reason()
    }

    /// Ends the runtime: drops its threads and queued jobs, closes its descriptors, and waits at
    /// most `patience` for the work that is running on its pools. Returns what has not ended by
    /// then.
    ///
    /// Dropping the runtime does the same, without waiting or reporting.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// let runtime = unspool::Runtime::builder().build()?;
    /// runtime.run(unspool::blio(|| ()));
    /// for straggler in runtime.shutdown(Duration::from_secs(5)) {
    ///     eprintln!("{straggler}");
    /// }
    /// # std::io::Result::Ok(())
    /// ```
    pub fn shutdown(self, patience: Duration) -> Vec<Straggler> {
        let deadline = Instant::now() + patience.min(worker_loop::FOR_EVER);
        let common = Arc::clone(&self.common);
        drop(self);
        common.shut_down(deadline)
    }
}

/// A blocking job may outlive its run, and is then free to start the next.
fn is_locked(running: &Mutex<()>) -> bool {
    matches!(running.try_lock(), Err(TryLockError::WouldBlock))
}

impl Drop for Runtime {
    fn drop(&mut self) {
        self.handle.close();
    }
}

impl fmt::Debug for Runtime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Runtime").field("io_backend", &self.io_backend()).finish_non_exhaustive()
    }
}
