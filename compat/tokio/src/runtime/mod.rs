//! tokio's runtimes, as unspool's.
//!
//! A multi-thread runtime is one that has been [started](unspool::schedulers::Builder::start), and
//! a current-thread one has its caller as its one worker. Any other unspool runtime, and the
//! simulator, also count as a runtime here.

mod builder;
pub(crate) mod context;
pub(crate) mod drivers;
mod handle;
mod home;
mod local;
mod metrics;
mod real_runtime;
mod recipe;
mod state;

pub use builder::Builder;
pub use context::{EnterGuard, TryCurrentError, worker_index};
pub use handle::Handle;
pub use home::is_rt_shutdown_err;
pub(crate) use home::{Home, ShutDown};
pub use local::{LocalOptions, LocalRuntime};
pub use metrics::RuntimeMetrics;
pub(crate) use recipe::Recipe;
pub(crate) use state::State;
pub use state::{Id, RuntimeFlavor};

use crate::task::{JoinHandle, box_if_large};
use std::io;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::Duration;
use unspool::schedulers::layers::Watchdog;

/// An [`unspool::Runtime`]. Dropping it drops its tasks, and waits for its blocking tasks.
#[derive(Debug)]
pub struct Runtime {
    /// `None` once it has been shut down.
    inner: Option<unspool::Runtime>,
    handle: Handle,
    _watchdog: Option<Watchdog>,
}

impl Runtime {
    /// A multi-thread runtime with the default settings, and all enabled.
    pub fn new() -> io::Result<Self> {
        Builder::new_multi_thread().enable_all().build()
    }

    /// Its handle.
    pub fn handle(&self) -> &Handle {
        &self.handle
    }

    /// Does [`Handle::spawn`].
    #[track_caller]
    pub fn spawn<F>(&self, future: F) -> JoinHandle<F::Output>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        box_if_large!(future: F => self.handle.spawn(future))
    }

    /// Does [`Handle::spawn_blocking`].
    #[track_caller]
    pub fn spawn_blocking<F, R>(&self, func: F) -> JoinHandle<R>
    where
        F: FnOnce() -> R + Send + 'static,
        R: Send + 'static,
    {
        self.handle.spawn_blocking(func)
    }

    /// Does [`Handle::block_on`].
    #[track_caller]
    pub fn block_on<F: Future>(&self, future: F) -> F::Output {
        box_if_large!(future: F => self.handle.block_on(future))
    }

    /// Does [`Handle::enter`].
    pub fn enter(&self) -> EnterGuard<'_> {
        self.handle.enter()
    }

    /// Drops the tasks, and waits at most `duration` for the blocking ones.
    pub fn shutdown_timeout(mut self, duration: Duration) {
        self.shut_down(duration);
    }

    /// Drops the tasks, and waits for nothing.
    pub fn shutdown_background(self) {
        self.shutdown_timeout(Duration::ZERO);
    }

    /// Does [`Handle::metrics`].
    pub fn metrics(&self) -> RuntimeMetrics {
        self.handle.metrics()
    }

    fn shut_down(&mut self, patience: Duration) {
        // The tasks' destructors are to find their own runtime, whichever has been entered here.
        context::without_entered(|| self.inner.take().map(|runtime| runtime.shutdown(patience)));
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        // A task must not block, and a blocking task would wait for itself.
        let is_inside = context::is_in_task()
            || unspool::Handle::with_current(|it| *it == self.handle.0) == Some(true);
        self.shut_down(if is_inside { Duration::ZERO } else { Duration::MAX });
    }
}

impl UnwindSafe for Runtime {}
impl RefUnwindSafe for Runtime {}
