//! The runtime: a loop on each core that joins a policy, layers and workers.

mod builder;
mod handle;
mod pace;
mod ready_queue;
mod rest;
mod team;
mod worker_loop;

pub use builder::Builder;
pub use handle::Handle;

use super::sync::{Mutex, lock};
use super::workers::{IoBackend, Workers};
use std::fmt;
use std::sync::Arc;
use team::Team;
use unspool::trace::{Layer, Policy, Thread};
use worker_loop::WorkerLoop;

/// Runs a future or a [`Cps`](unspool::Cps) on a new default [`Runtime`], with all usable cores.
///
/// It returns when `main` does, and drops the threads that are left.
///
/// # Panics
/// If `main` panics, or the runtime cannot be built. [`Builder::build`] returns that as an error.
#[track_caller]
pub fn run<F>(main: F) -> F::Output
where
    F: IntoFuture<IntoFuture: Send + 'static, Output: Send>,
{
    match Runtime::builder().build() {
        Ok(runtime) => runtime.run(main),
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
    /// One for each loop. Locked for the length of a run.
    workers: Mutex<Vec<Workers>>,
    loops: Box<dyn Loops>,
    backend: IoBackend,
}

impl Runtime {
    /// Starts with the defaults: all usable cores, work stealing, and no layer.
    pub fn builder() -> Builder {
        Builder::new()
    }

    /// Runs `main` as a thread, with the calling OS thread as the first worker.
    ///
    /// When `main` ends, this drops the threads that are left and returns. It does not wait for
    /// blocking jobs. A runtime can run again; calls from several OS threads take turns.
    ///
    /// # Panics
    /// If `main`, a policy or a layer panics, if a worker's OS thread cannot be started, or if it is
    /// called from one of this runtime's own threads.
    #[track_caller]
    pub fn run<F>(&self, main: F) -> F::Output
    where
        F: IntoFuture<IntoFuture: Send + 'static, Output: Send>,
    {
        assert!(
            !self.handle.is_current(),
            "`Runtime::run` was called from one of that runtime's own threads: await the future instead"
        );
        let mut workers = lock(&self.workers);
        let team = Arc::new(Team::new(workers.iter().map(|workers| workers.remote().clone())));
        let (stop, main) = (team.stop_on_drop(), main.into_future());
        let (main, outcome) = Thread::with_handle(async move {
            let _stop = stop;
            main.await
        });
        self.handle.while_running(main, || self.loops.run(&self.handle, &team, &mut workers));
        outcome.join_blocking().unwrap_or_else(|error| error.resume_unwind())
    }

    /// A handle that starts threads on this runtime from any code.
    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// How this runtime drives sockets.
    pub fn io_backend(&self) -> IoBackend {
        self.backend
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        self.handle.close();
    }
}

impl fmt::Debug for Runtime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Runtime").field("io_backend", &self.backend).finish_non_exhaustive()
    }
}

/// Hides the types of the policy and the layer, for which the loop is compiled.
trait Loops: Send + Sync {
    fn run(&self, handle: &Handle, team: &Arc<Team>, workers: &mut [Workers]);
}

/// Makes the policies and the layers anew for each run.
struct Recipe<P, L> {
    policies: Box<dyn Fn(usize) -> Vec<P> + Send + Sync>,
    layer: Box<dyn Fn() -> L + Send + Sync>,
}

impl<P: Policy, L: Layer> Loops for Recipe<P, L> {
    fn run(&self, handle: &Handle, team: &Arc<Team>, workers: &mut [Workers]) {
        let policies = (self.policies)(workers.len());
        assert_eq!(policies.len(), workers.len(), "there must be one policy for each worker");
        let mut loops =
            workers.iter_mut().zip(policies).enumerate().map(|(index, (workers, policy))| {
                move || {
                    let _stop = team.stop_on_drop();
                    let layer = (self.layer)();
                    handle.enter(|| WorkerLoop::run(team, index, workers, policy, layer));
                }
            });
        let first = loops.next().expect("the builder refuses zero workers");
        std::thread::scope(|scope| {
            let _stop = team.stop_on_drop();
            let spawn = |body| {
                std::thread::Builder::new().name("unspool-worker".into()).spawn_scoped(scope, body)
            };
            let others: Result<Vec<_>, _> = loops.map(spawn).collect();
            let others =
                others.unwrap_or_else(|e| panic!("cannot start a worker's OS thread: {e}"));
            first();
            for other in others {
                other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            }
        });
    }
}
