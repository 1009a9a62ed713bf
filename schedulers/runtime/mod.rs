//! The runtime: a loop on each core that joins a policy, layers and workers.

mod block_on;
mod borrowed_loop;
mod builder;
mod handle;
mod hooks;
mod in_place;
mod launch;
mod linger;
mod pace;
mod paused_time;
mod ready_queue;
mod rest;
mod shared;
mod team;
mod worker_loop;

pub use builder::Builder;
pub use handle::Handle;
pub use in_place::block_in_place;

use super::large::box_if_large;
use super::sync::{Mutex, lock};
use super::workers::{AioBackend, IoBackend, Straggler, stack};
use shared::{Phase, Shared};
use std::sync::{Arc, TryLockError};
use std::time::{Duration, Instant};
use std::{fmt, io};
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

/// Runs a future that may borrow, and need not be `Send`, on a new default [`Runtime`]: see
/// [`Runtime::block_on`]. It drops the threads that are left.
///
/// ```
/// let mut seen = Vec::new();
/// unspool::block_on(async { seen.push(unspool::fork(async { 2 }).await.await.unwrap()) });
/// assert_eq!(seen, [2]);
/// ```
///
/// # Panics
/// As `Runtime::block_on` does, or if the runtime cannot be built.
#[track_caller]
pub fn block_on<F: IntoFuture>(main: F) -> F::Output {
    match Runtime::builder().build() {
        Ok(runtime) => runtime.block_on(main),
        Err(error) => panic!("cannot start an unspool runtime: {error}"),
    }
}

/// A scheduler that is ready to run threads.
///
/// A process may have any number of runtimes, and each is used in one of three ways:
///
/// | | the future | when the call returns, other threads |
/// |---|---|---|
/// | [`run`](Self::run) | is a thread like any other | are dropped |
/// | [`block_on`](Self::block_on) | may borrow, and stays on the caller's OS thread | live on |
/// | [`Builder::start`] | there is none: fork through a [`Handle`] | live on |
///
/// ```
/// let runtime = unspool::Runtime::builder().workers(1).build()?;
/// assert_eq!(runtime.run(async { 1 }), 1);
/// # std::io::Result::Ok(())
/// ```
pub struct Runtime {
    shared: Arc<Shared>,
    /// Held by a call of `run`.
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
    /// A runtime can run again; calls from several OS threads take turns. On one that has been
    /// [started](Builder::start) or used by [`block_on`](Self::block_on), this forks `main` and waits
    /// for it, and the other threads live on.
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
            !self.shared.handle.is_entered() || !is_locked(&self.running),
            "`Runtime::run` was called from one of that runtime's own threads: await the future instead"
        );
        let _running = lock(&self.running);
        let (main, mut outcome) = box_if_large!(main: F => Thread::with_handle(main));
        let Some(_phase) = RunPhase::begin(&self.shared) else {
            self.shared.handle.send(main);
            return self.block_on(outcome).unwrap_or_else(|error| error.resume_unwind());
        };
        let Shared { stack_size, common, .. } = &*self.shared;
        match stack_size.filter(|size| stack::callers_size().is_none_or(|has| has < *size)) {
            None => self.run_loops(main, &mut outcome),
            Some(size) => std::thread::scope(|scope| {
                let first = common.os_threads.builder("unspool-worker").stack_size(size);
                let work = || common.os_threads.run(|| self.run_loops(main, &mut outcome));
                (first.spawn_scoped(scope, work))
                    .unwrap_or_else(|error| panic!("cannot start a worker's OS thread: {error}"))
                    .join()
                    .unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            }),
        }
        outcome.join_blocking().unwrap_or_else(|error| error.resume_unwind())
    }

    fn run_loops<T>(&self, main: Thread, outcome: &mut JoinHandle<T>) {
        let (shared, team) = (&*self.shared, self.shared.team());
        shared.open_mailboxes();
        outcome.wake_when_finished(&Arc::clone(&team).into());
        shared.handle.while_running(main, || shared.recipe.launch(shared, &team));
        shared.common.sweep();
    }

    /// Runs a future that may borrow, and need not be `Send`, on the calling OS thread. Threads that
    /// it forks outlive the call, until the runtime is dropped.
    ///
    /// ```
    /// let runtime = unspool::Runtime::builder().build()?;
    /// let child = runtime.block_on(unspool::fork(async { "later" }));
    /// let mut heard = String::new();
    /// runtime.block_on(async { heard += child.await.unwrap() });
    /// assert_eq!(heard, "later");
    /// # std::io::Result::Ok(())
    /// ```
    ///
    /// The first call starts the workers, each on an OS thread of its own, and they go on between
    /// calls. The runtime's layers see `main`, as on one more worker, but its policy does not. So
    /// fork a busy loop, such as a server's.
    ///
    /// A runtime that was built with [`workers(1)`](Builder::workers) starts no OS thread. The
    /// caller is its worker, and its threads stand still between calls. As an io_uring cannot change
    /// OS thread, that worker leaves files to the pool and sockets to its poller. It keeps its policy
    /// from call to call, and has new layers each time.
    ///
    /// Several OS threads may be in this call at once. A thread that `main` starts with
    /// [`fork_local`](unspool::fork_local) runs only while its OS thread is.
    ///
    /// # Panics
    /// - If `main` ends without a value: it panics, throws or exits.
    /// - If a policy, a layer or a hook panics, which drops all threads, or the operating system
    ///   refuses an OS thread or a poller.
    /// - If it is called from one of this runtime's own threads, unless that is
    ///   [detached](unspool::detach).
    #[track_caller]
    pub fn block_on<F: IntoFuture>(&self, main: F) -> F::Output {
        self.shared.block_on(main)
    }

    /// A handle that starts threads on this runtime from any code.
    pub fn handle(&self) -> Handle {
        self.shared.handle.clone()
    }

    /// How this runtime drives sockets.
    pub fn io_backend(&self) -> IoBackend {
        self.shared.common.io_backend
    }

    /// Who carries out this runtime's operations on files.
    pub fn aio_backend(&self) -> AioBackend {
        self.shared.common.effective_aio_backend()
    }

    /// Why the pool and the poller stand in for io_uring, if they do.
    pub fn fallback_reason(&self) -> Option<&io::Error> {
        self.shared.common.fallback_reason()
    }

    /// Ends the runtime: drops its threads and queued jobs, closes its descriptors, and waits at
    /// most `patience` for the steps on its workers and the work on its pools. Returns what has not
    /// ended by then.
    ///
    /// Dropping the runtime does the same, but waits for its workers alone, and without a limit.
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
        let common = Arc::clone(&self.shared.common);
        let stuck = self.shared.close(Some(deadline));
        drop(self);
        stuck.into_iter().chain(common.shut_down(deadline)).collect()
    }
}

/// Marks the workers as taken by a call of `run`, until it is dropped.
struct RunPhase<'a>(&'a Shared);

impl<'a> RunPhase<'a> {
    /// `None` if they are somebody else's.
    fn begin(runtime: &'a Shared) -> Option<Self> {
        let mut state = lock(&runtime.state);
        matches!(state.phase, Phase::Idle).then(|| {
            state.phase = Phase::Run;
            Self(runtime)
        })
    }
}

impl Drop for RunPhase<'_> {
    fn drop(&mut self) {
        lock(&self.0.state).change_phase(Phase::Idle);
    }
}

/// A blocking job may outlive its run, and is then free to start the next.
fn is_locked(running: &Mutex<()>) -> bool {
    matches!(running.try_lock(), Err(TryLockError::WouldBlock))
}

impl Drop for Runtime {
    fn drop(&mut self) {
        self.shared.close(None);
    }
}

impl fmt::Debug for Runtime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Runtime").field("io_backend", &self.io_backend()).finish_non_exhaustive()
    }
}
