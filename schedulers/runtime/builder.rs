use super::super::layers::{Answerer, CallLog};
use super::super::policies::WorkStealing;
use super::super::sync::{Mutex, lock};
use super::super::workers::{AioBackend, Common, IoBackend, Remote, Setup};
use super::hooks::Hooks;
use super::launch::Recipe;
use super::shared::Shared;
use super::{Handle, Runtime};
use std::fmt;
use std::io::{self, ErrorKind};
use std::num::NonZeroUsize;
use std::sync::{Arc, Condvar, OnceLock};
use std::time::Duration;
use unspool::JoinError;
use unspool::trace::{Layer, Policy, Responder, Syscall};
use unspool::world::{FileSystem, Network};

/// More would only exhaust descriptors and OS threads.
const MAX_WORKERS: usize = 4096;

/// Settings for a [`Runtime`], with its policy `P` and its layers `L`.
///
/// ```
/// use unspool::schedulers::policies::RoundRobin;
///
/// let builder = unspool::Runtime::builder().workers(2).max_blocking_threads(16);
/// let runtime = builder.policy(RoundRobin::default).build()?;
/// assert_eq!(runtime.run(async { 1 }), 1);
/// # std::io::Result::Ok(())
/// ```
#[must_use]
pub struct Builder<P = WorkStealing, L = ()> {
    workers: Option<usize>,
    has_io_threads: bool,
    setup: Setup,
    hooks: Hooks,
    recipe: Recipe<P, L>,
}

impl Builder {
    pub(super) fn new() -> Self {
        let recipe = Recipe {
            policies: Box::new(WorkStealing::for_workers),
            is_default_policy: true,
            layer: Arc::new(|| ()),
        };
        Self {
            workers: None,
            has_io_threads: false,
            setup: Setup::default(),
            hooks: Hooks::default(),
            recipe,
        }
    }
}

impl<P: Policy, L: Layer> Builder<P, L> {
    /// How many loops run threads, each on an OS thread: from 1 to 4,096.
    ///
    /// The default is one for each CPU that the process may use, by its affinity and its quota.
    pub fn workers(self, count: usize) -> Self {
        Self { workers: Some(count), ..self }
    }

    /// The size in bytes of the stack of each worker, and of each OS thread of the blocking pools:
    /// 64 KiB or more. It is address space, and takes memory only as it is used.
    ///
    /// The default is 8 MiB, or the size of the caller's stack or `RUST_MIN_STACK` if that is more.
    /// So what fits on the first worker, which is the caller of [`run`](Runtime::run), fits wherever
    /// its thread moves. If the caller's stack is smaller than a size set here, the first worker
    /// gets an OS thread of its own.
    pub fn stack_size(mut self, bytes: usize) -> Self {
        self.setup.pool.stack_size = Some(bytes);
        self
    }

    /// Gives each worker a policy that `make` returns.
    pub fn policy<Q: Policy>(self, make: impl Fn() -> Q + Send + Sync + 'static) -> Builder<Q, L> {
        self.policies(move |count| std::iter::repeat_with(&make).take(count).collect())
    }

    /// Gives the workers policies that are made together, so that they can share. `make` gets the
    /// number of workers, and returns that many.
    pub fn policies<Q: Policy>(
        self,
        make: impl Fn(usize) -> Vec<Q> + Send + Sync + 'static,
    ) -> Builder<Q, L> {
        let policies = Box::new(make);
        self.map_recipe(|old| Recipe { policies, is_default_policy: false, layer: old.layer })
    }

    /// Puts what `wrap` makes of each worker's policy in its place.
    pub fn map_policy<Q: Policy>(
        self,
        wrap: impl Fn(P) -> Q + Send + Sync + 'static,
    ) -> Builder<Q, L> {
        self.map_recipe(|Recipe { policies, layer, .. }| {
            let policies = Box::new(move |count| policies(count).into_iter().map(&wrap).collect());
            Recipe { policies, is_default_policy: false, layer }
        })
    }

    /// Adds a layer that gives each [`call`](unspool::call) of one type to `handler`.
    ///
    /// The handler runs on the caller's worker, between steps, and must not block. It can reply at
    /// once, or send the responder to a worker of its own. If it panics, so does the run.
    pub fn answer<S: Syscall>(
        self,
        handler: impl Fn(S, Responder<S::Reply>) + Send + Sync + 'static,
    ) -> Builder<P, (L, impl Layer)> {
        let handler = Arc::new(handler);
        self.layer(move || Answerer::new(Arc::clone(&handler)))
    }

    /// Gives each worker a layer that `make` returns. Layers see a node in the order of these
    /// calls.
    pub fn layer<M: Layer>(
        self,
        make: impl Fn() -> M + Send + Sync + 'static,
    ) -> Builder<P, (L, M)> {
        self.map_recipe(|Recipe { policies, is_default_policy, layer }| Recipe {
            policies,
            is_default_policy,
            layer: Arc::new(move || (layer(), make())),
        })
    }

    fn map_recipe<Q, M>(self, change: impl FnOnce(Recipe<P, L>) -> Recipe<Q, M>) -> Builder<Q, M> {
        let Self { workers, has_io_threads, setup, hooks, recipe } = self;
        Builder { workers, has_io_threads, setup, hooks, recipe: change(recipe) }
    }

    /// How sockets are driven, in place of `UNSPOOL_IO` or the default.
    pub fn io_backend(mut self, backend: IoBackend) -> Self {
        self.setup.io_backend = Some(backend);
        self
    }

    /// Who carries out operations on files. Unlike the default, this does not fall back.
    pub fn aio_backend(mut self, backend: AioBackend) -> Self {
        self.setup.aio_backend = Some(backend);
        self
    }

    /// Whether one more OS thread watches all descriptors and another drives one ring for all, as
    /// in Li and Zdancewic's design. By default each worker does both for itself, which saves a
    /// wake-up across cores for every event.
    pub fn dedicated_io_threads(self, has_io_threads: bool) -> Self {
        Self { has_io_threads, ..self }
    }

    /// The size of each io_uring's submission queue: a power of two, 256 by default. It does not
    /// limit how many operations are in flight.
    pub fn ring_entries(mut self, count: u32) -> Self {
        self.setup.ring.entries = count;
        self
    }

    /// How many 4 KiB buffers each io_uring receives into: a power of two, 256 by default.
    pub fn ring_buffers(mut self, count: u16) -> Self {
        self.setup.ring.buffers = count;
        self
    }

    /// The most OS threads that run blocking jobs and detached threads at once: 512 by default.
    /// Further jobs queue. Operations on files have a second pool of the same size.
    pub fn max_blocking_threads(mut self, count: usize) -> Self {
        self.setup.pool.max_threads = count;
        self
    }

    /// How long an OS thread of the blocking pool stays without a job: 10 seconds by default.
    pub fn blocking_keep_alive(mut self, duration: Duration) -> Self {
        self.setup.pool.keep_alive = duration;
        self
    }

    /// Gives the threads this network in place of the kernel's.
    pub fn network(mut self, network: Arc<dyn Network>) -> Self {
        self.setup.network = Some(network);
        self
    }

    /// Gives the threads this file system in place of the kernel's.
    pub fn files(mut self, files: Arc<dyn FileSystem>) -> Self {
        self.setup.files = Some(files);
        self
    }

    /// Who hears of a thread that failed with nobody to join it, in place of standard error.
    ///
    /// If the thread's handle is dropped outside the runtime after the failure, standard error
    /// does.
    pub fn on_unjoined_failure(
        mut self,
        report: impl Fn(JoinError) + Send + Sync + 'static,
    ) -> Self {
        self.setup.on_unjoined_failure = Some(Arc::new(report));
        self
    }

    /// The name of each OS thread that the runtime starts, for its workers and its pools. By default
    /// they are `unspool-worker`, `unspool-blio` and so on. Linux shows the first 15 bytes.
    pub fn os_thread_name(self, name: impl Into<String>) -> Self {
        let name = name.into();
        self.os_thread_name_fn(move || name.clone())
    }

    /// Like [`os_thread_name`](Self::os_thread_name), with a call of `name` for each OS thread.
    pub fn os_thread_name_fn(mut self, name: impl Fn() -> String + Send + Sync + 'static) -> Self {
        self.setup.os_threads.name = Some(Arc::new(name));
        self
    }

    /// Calls `hook` first thing on each OS thread that the runtime starts, for its workers and its
    /// pools. The OS thread goes on even if the hook panics.
    pub fn on_os_thread_start(mut self, hook: impl Fn() + Send + Sync + 'static) -> Self {
        self.setup.os_threads.on_start = Some(Arc::new(hook));
        self
    }

    /// Calls `hook` last thing on each OS thread that the runtime has started.
    pub fn on_os_thread_stop(mut self, hook: impl Fn() + Send + Sync + 'static) -> Self {
        self.setup.os_threads.on_stop = Some(Arc::new(hook));
        self
    }

    /// Calls `hook` with a worker's index, on its OS thread, before it runs any thread. A worker
    /// that borrows its caller's OS thread starts and stops once for each call.
    ///
    /// A worker's hooks may [fork](unspool::Fork::now) and wake threads. If one panics, so does the
    /// run.
    pub fn on_worker_start(mut self, hook: impl Fn(usize) + Send + Sync + 'static) -> Self {
        self.hooks.start = Some(Arc::new(hook));
        self
    }

    /// Calls `hook` with a worker's index, on its OS thread, once it has run its last step.
    pub fn on_worker_stop(mut self, hook: impl Fn(usize) + Send + Sync + 'static) -> Self {
        self.hooks.stop = Some(Arc::new(hook));
        self
    }

    /// Calls `hook` with a worker's index when it has nothing to run, just before it sleeps.
    pub fn on_worker_park(mut self, hook: impl Fn(usize) + Send + Sync + 'static) -> Self {
        self.hooks.park = Some(Arc::new(hook));
        self
    }

    /// Calls `hook` with a worker's index once for each time that it has parked: when it has a
    /// thread to run, or is to stop.
    pub fn on_worker_unpark(mut self, hook: impl Fn(usize) + Send + Sync + 'static) -> Self {
        self.hooks.unpark = Some(Arc::new(hook));
        self
    }

    /// Makes the runtime, and starts each worker on an OS thread of its own. They run the threads
    /// that are [forked](Handle::fork) until the runtime is dropped.
    ///
    /// ```
    /// let runtime = unspool::Runtime::builder().start()?;
    /// assert_eq!(runtime.handle().fork(async { 1 }).join_blocking().unwrap(), 1);
    /// # std::io::Result::Ok(())
    /// ```
    ///
    /// # Errors
    /// As for [`build`](Self::build), and if the first OS thread cannot be started.
    pub fn start(self) -> io::Result<Runtime> {
        let runtime = self.assemble(false)?;
        runtime.shared.start_background(&mut lock(&runtime.shared.state))?;
        Ok(runtime)
    }

    /// Makes the runtime. It starts no OS thread until it runs.
    ///
    /// # Errors
    /// If a setting is out of range, `UNSPOOL_IO` or `UNSPOOL_TRACE` is wrong, or the operating
    /// system refuses a poller, or a back end that was asked for by name.
    pub fn build(self) -> io::Result<Runtime> {
        let works_on_caller = self.workers == Some(1) && !self.has_io_threads;
        self.assemble(works_on_caller)
    }

    fn assemble(self, works_on_caller: bool) -> io::Result<Runtime> {
        let usable = || std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
        let count = self.workers.unwrap_or_else(usable);
        if !(1..=MAX_WORKERS).contains(&count) {
            let message = format!("a runtime needs from 1 to {MAX_WORKERS} workers, not {count}");
            return Err(io::Error::new(ErrorKind::InvalidInput, message));
        }
        let call_log = CallLog::from_environment()?;
        let stack_size = self.setup.pool.stack_size;
        let common = Common::new(self.setup)?;
        let make = |count| (0..count).map(|_| Remote::new(&common)).collect::<io::Result<Vec<_>>>();
        let (mut workers, io_threads) =
            (make(count)?, make(if self.has_io_threads { 2 } else { 0 })?);
        if let [readiness, aio] = &io_threads[..] {
            workers.iter_mut().for_each(|worker| worker.delegate(readiness, aio));
        }
        let inboxes = workers.iter().map(|worker| Arc::clone(&worker.inbox)).collect();
        let shared = Arc::new_cyclic(|runtime| Shared {
            handle: Handle::new(runtime.clone(), inboxes),
            common,
            workers,
            io_threads,
            stack_size,
            call_log,
            recipe: Box::new(self.recipe),
            hooks: self.hooks,
            works_on_caller,
            outside_world: OnceLock::new(),
            state: Mutex::default(),
            background_ended: Condvar::new(),
        });
        Ok(Runtime { shared, running: Mutex::new(()) })
    }
}

impl<P, L> fmt::Debug for Builder<P, L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder").field("workers", &self.workers).finish_non_exhaustive()
    }
}
