use super::drivers::Drivers;
use super::metrics::WorkerMetrics;
use super::state::Settings;
use super::{Handle, LocalOptions, LocalRuntime, Recipe, Runtime, context, real_runtime};
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};
use unspool::schedulers::{Builder as Inner, sim};
use unspool::trace::{Layer, Policy};

/// unspool's own code needs this much.
const MIN_STACK_SIZE: usize = 64 << 10;

type Hook = Option<Arc<dyn Fn() + Send + Sync>>;

/// Settings for a [`Runtime`].
pub struct Builder {
    is_multi_thread: bool,
    drivers: Drivers,
    workers: Option<usize>,
    max_blocking_threads: Option<usize>,
    keep_alive: Option<Duration>,
    stack_size: Option<usize>,
    name: Option<String>,
    thread_name: Option<Arc<dyn Fn() -> String + Send + Sync>>,
    on_start: Hook,
    on_stop: Hook,
    on_park: Hook,
    on_unpark: Hook,
    starts_paused: bool,
    recipe: Option<Recipe>,
}

impl Builder {
    /// For a runtime whose one worker is the caller of `block_on`.
    pub fn new_current_thread() -> Self {
        Self {
            is_multi_thread: false,
            drivers: Drivers::default(),
            workers: None,
            max_blocking_threads: None,
            keep_alive: None,
            stack_size: None,
            name: None,
            thread_name: None,
            on_start: None,
            on_stop: None,
            on_park: None,
            on_unpark: None,
            starts_paused: false,
            recipe: None,
        }
    }

    /// For a runtime whose workers have OS threads of their own.
    pub fn new_multi_thread() -> Self {
        Self { is_multi_thread: true, ..Self::new_current_thread() }
    }

    /// Gives the runtime the policy and layers that `change` adds, in place of those of
    /// [`configure`](crate::unspool::configure). tokio has no such method.
    pub fn unspool<P: Policy, L: Layer>(
        &mut self,
        change: impl Fn(Inner) -> Inner<P, L> + Send + Sync + 'static,
    ) -> &mut Self {
        self.recipe = Some(Recipe::new(change));
        self
    }

    /// Does both of the next two. unspool's own API needs neither.
    pub fn enable_all(&mut self) -> &mut Self {
        self.enable_io().enable_time()
    }

    /// Allows sockets, pipes, processes and signals.
    pub fn enable_io(&mut self) -> &mut Self {
        self.drivers.io = true;
        self
    }

    /// Allows timers.
    pub fn enable_time(&mut self) -> &mut Self {
        self.drivers.time = true;
        self
    }

    /// How many workers a multi-thread runtime has. The default is `TOKIO_WORKER_THREADS`, or else
    /// one for each usable CPU.
    ///
    /// # Panics
    /// For zero.
    #[track_caller]
    pub fn worker_threads(&mut self, count: usize) -> &mut Self {
        assert!(count > 0, "a runtime needs at least one worker");
        self.workers = Some(count);
        self
    }

    /// The most OS threads that run blocking tasks at once.
    ///
    /// # Panics
    /// For zero.
    #[track_caller]
    pub fn max_blocking_threads(&mut self, count: usize) -> &mut Self {
        assert!(count > 0, "the blocking pool needs at least one OS thread");
        self.max_blocking_threads = Some(count);
        self
    }

    /// How long an OS thread of the blocking pool stays without a task.
    pub fn thread_keep_alive(&mut self, duration: Duration) -> &mut Self {
        self.keep_alive = Some(duration);
        self
    }

    /// The size of the stack of each OS thread that it starts. Less than 64 KiB counts as that.
    pub fn thread_stack_size(&mut self, bytes: usize) -> &mut Self {
        self.stack_size = Some(bytes.max(MIN_STACK_SIZE));
        self
    }

    /// The runtime's [name](Handle::name).
    ///
    /// # Panics
    /// If it is blank.
    #[track_caller]
    pub fn name(&mut self, name: impl Into<String>) -> &mut Self {
        let name = name.into();
        assert!(!name.trim().is_empty(), "a runtime's name must not be blank");
        self.name = Some(name);
        self
    }

    /// The name of each OS thread that it starts.
    pub fn thread_name(&mut self, name: impl Into<String>) -> &mut Self {
        let name = name.into();
        self.thread_name_fn(move || name.clone())
    }

    /// Like [`thread_name`](Self::thread_name), with a call of `name` for each OS thread.
    pub fn thread_name_fn<F: Fn() -> String + Send + Sync + 'static>(
        &mut self,
        name: F,
    ) -> &mut Self {
        self.thread_name = Some(Arc::new(name));
        self
    }

    /// Calls `hook` first thing on each OS thread that it starts.
    pub fn on_thread_start<F: Fn() + Send + Sync + 'static>(&mut self, hook: F) -> &mut Self {
        self.on_start = Some(Arc::new(hook));
        self
    }

    /// Calls `hook` last thing on each OS thread that it has started.
    pub fn on_thread_stop<F: Fn() + Send + Sync + 'static>(&mut self, hook: F) -> &mut Self {
        self.on_stop = Some(Arc::new(hook));
        self
    }

    /// Calls `hook` on a worker that is about to sleep.
    pub fn on_thread_park<F: Fn() + Send + Sync + 'static>(&mut self, hook: F) -> &mut Self {
        self.on_park = Some(Arc::new(hook));
        self
    }

    /// Calls `hook` on a worker that has slept, once it has a task to run.
    pub fn on_thread_unpark<F: Fn() + Send + Sync + 'static>(&mut self, hook: F) -> &mut Self {
        self.on_unpark = Some(Arc::new(hook));
        self
    }

    /// Whether its clock starts [paused](crate::time::pause).
    pub fn start_paused(&mut self, starts_paused: bool) -> &mut Self {
        self.starts_paused = starts_paused;
        self
    }

    /// A tuning of tokio's loop. Here a busy worker looks at its inbox about every 20 µs.
    ///
    /// # Panics
    /// For zero.
    #[track_caller]
    pub fn global_queue_interval(&mut self, polls: u32) -> &mut Self {
        assert!(polls > 0, "`global_queue_interval` must not be zero");
        self
    }

    /// A tuning of tokio's loop. Here a busy worker polls for events about every 100 µs.
    ///
    /// # Panics
    /// For zero.
    #[track_caller]
    pub fn event_interval(&mut self, polls: u32) -> &mut Self {
        assert!(polls > 0, "`event_interval` must not be zero");
        self
    }

    /// A tuning of tokio's loop. Here the size of a batch of events is fixed.
    ///
    /// # Panics
    /// For zero.
    #[track_caller]
    pub fn max_io_events_per_tick(&mut self, events: usize) -> &mut Self {
        assert!(events > 0, "max_io_events_per_tick must be non-zero");
        self
    }

    /// A tuning of tokio's loop. Here the size of a batch of events is fixed.
    ///
    /// # Panics
    /// For zero.
    #[track_caller]
    pub fn max_io_events_per_busy_tick(&mut self, events: usize) -> &mut Self {
        assert!(events > 0, "max_io_events_per_busy_tick must be non-zero");
        self
    }

    /// Makes the runtime.
    ///
    /// # Errors
    /// As unspool's builder does, for a wrong `TOKIO_WORKER_THREADS`, `UNSPOOL_POLICY` or
    /// `UNSPOOL_INSPECT`, and in a simulation.
    ///
    /// # Panics
    /// If a multi-thread runtime is to start paused.
    #[track_caller]
    pub fn build(&mut self) -> io::Result<Runtime> {
        real_runtime::warn_once();
        refuse_in_simulation()?;
        let workers: Arc<[_]> = (0..self.worker_count()?).map(|_| Default::default()).collect();
        let chosen = self.recipe.clone().or_else(Recipe::configured);
        let recipe = chosen.clone().unwrap_or_else(Recipe::plain);
        let (inner, _watchdog) = recipe.build(self.inner(&workers), self.is_multi_thread)?;
        let handle = Handle(inner.handle());
        let Self { is_multi_thread, drivers, .. } = *self;
        let (name, is_plain) = (self.name.clone(), chosen.is_none() && _watchdog.is_none());
        let settings = Settings { is_multi_thread, is_plain, drivers, name, workers };
        handle.state().settings.get_or_init(|| settings);
        drivers.note();
        if self.starts_paused {
            crate::time::pause_on(&handle);
        }
        Ok(Runtime { inner: Some(inner), handle, _watchdog })
    }

    /// Makes a current-thread runtime that can also run tasks that are not `Send`.
    ///
    /// # Panics
    /// If this is a builder of a multi-thread runtime.
    #[track_caller]
    pub fn build_local(&mut self, _options: LocalOptions) -> io::Result<LocalRuntime> {
        assert!(!self.is_multi_thread, "a `LocalRuntime` needs `Builder::new_current_thread`");
        self.build().map(LocalRuntime::around)
    }

    fn worker_count(&self) -> io::Result<usize> {
        if let Some(count) = if self.is_multi_thread { self.workers } else { Some(1) } {
            return Ok(count);
        }
        let Some(text) = std::env::var_os("TOKIO_WORKER_THREADS") else {
            return Ok(std::thread::available_parallelism().map_or(1, NonZeroUsize::get));
        };
        let count = text.to_str().and_then(|text| text.parse::<std::num::NonZeroU16>().ok());
        count.map(|count| count.get().into()).ok_or_else(|| {
            let message = format!("TOKIO_WORKER_THREADS must be a number of workers, not {text:?}");
            io::Error::new(io::ErrorKind::InvalidInput, message)
        })
    }

    fn inner(&self, workers: &Arc<[WorkerMetrics]>) -> Inner {
        // The panic hook has shown a task's panic, and tokio says no more of it.
        let mut inner =
            unspool::Runtime::builder().workers(workers.len()).on_unjoined_failure(drop);
        inner = self.max_blocking_threads.into_iter().fold(inner, Inner::max_blocking_threads);
        inner = self.keep_alive.into_iter().fold(inner, Inner::blocking_keep_alive);
        inner = self.stack_size.into_iter().fold(inner, Inner::stack_size);
        if let Some(name) = self.thread_name.clone() {
            inner = inner.os_thread_name_fn(move || name());
        }
        let call = |hook: &Hook| {
            let hook = hook.clone();
            move || hook.iter().for_each(|hook| hook())
        };
        let counted = |count: fn(&WorkerMetrics), hook: &Hook| {
            let (workers, hook) = (Arc::clone(workers), call(hook));
            move |worker: usize| {
                // The program's own `change` may have added workers.
                workers.get(worker).map(count);
                hook();
            }
        };
        let start = counted(|worker| worker.begin_work(false), &None);
        let stop = counted(|worker| worker.end_work(false), &None);
        (inner.on_os_thread_start(call(&self.on_start)).on_os_thread_stop(call(&self.on_stop)))
            .on_worker_start(move |worker| {
                context::set_worker_index(Some(worker));
                start(worker);
            })
            .on_worker_park(counted(|worker| worker.end_work(true), &self.on_park))
            .on_worker_unpark(counted(|worker| worker.begin_work(true), &self.on_unpark))
            .on_worker_stop(move |worker| {
                stop(worker);
                context::set_worker_index(None);
            })
    }
}

fn refuse_in_simulation() -> io::Result<()> {
    // Only a simulation has virtual hosts.
    if sim::address_of("main").is_none() {
        return Ok(());
    }
    let message = "a runtime cannot be built in a simulation, as its tasks would have the real \
                   clock and network: await the future, or use `tokio::spawn`";
    Err(io::Error::new(io::ErrorKind::Unsupported, message))
}

impl fmt::Debug for Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("name", &self.name)
            .field("worker_threads", &self.workers)
            .finish_non_exhaustive()
    }
}
