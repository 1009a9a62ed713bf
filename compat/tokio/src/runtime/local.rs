use super::{Builder, EnterGuard, Handle, Runtime, RuntimeMetrics};
use crate::task::{JoinHandle, LocalSet, box_if_large};
use std::io;
use std::marker::PhantomData;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// A current-thread runtime with a [`LocalSet`] of its own, so `spawn_local` works anywhere in it.
#[derive(Debug)]
pub struct LocalRuntime {
    /// First, so that its tasks are dropped while there is a runtime.
    set: Entered,
    runtime: Runtime,
}

/// A set that is dropped with its runtime entered.
#[derive(Debug)]
struct Entered(Option<LocalSet>, Handle);

impl Drop for Entered {
    fn drop(&mut self) {
        let _entered = self.1.enter();
        self.0 = None;
    }
}

/// Settings for a [`LocalRuntime`], of which there are none.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct LocalOptions {
    _not_send: PhantomData<*mut ()>,
}

impl LocalRuntime {
    /// One with the default settings.
    pub fn new() -> io::Result<Self> {
        Builder::new_current_thread().enable_all().build_local(LocalOptions::default())
    }

    pub(super) fn around(runtime: Runtime) -> Self {
        let handle = runtime.handle().clone();
        handle.state().is_local.store(true, Relaxed);
        Self { set: Entered(Some(LocalSet::of_runtime(handle.id())), handle), runtime }
    }

    fn set(&self) -> &LocalSet {
        self.set.0.as_ref().expect("it is there until it is dropped")
    }

    /// Its handle.
    pub fn handle(&self) -> &Handle {
        self.runtime.handle()
    }

    /// Starts a task that need not be `Send`.
    #[track_caller]
    pub fn spawn_local<F>(&self, future: F) -> JoinHandle<F::Output>
    where
        F: Future + 'static,
        F::Output: 'static,
    {
        box_if_large!(future: F => self.set().spawn_local(future))
    }

    /// Does [`Handle::spawn_blocking`].
    #[track_caller]
    pub fn spawn_blocking<F, R>(&self, func: F) -> JoinHandle<R>
    where
        F: FnOnce() -> R + Send + 'static,
        R: Send + 'static,
    {
        self.runtime.spawn_blocking(func)
    }

    /// Runs `future`, and all tasks until it has finished.
    #[track_caller]
    pub fn block_on<F: Future>(&self, future: F) -> F::Output {
        box_if_large!(future: F => self.set().block_on(&self.runtime, future))
    }

    /// Does [`Handle::enter`].
    pub fn enter(&self) -> EnterGuard<'_> {
        self.runtime.enter()
    }

    /// Does [`Runtime::shutdown_timeout`].
    pub fn shutdown_timeout(self, duration: Duration) {
        drop(self.set);
        self.runtime.shutdown_timeout(duration);
    }

    /// Does [`Runtime::shutdown_background`].
    pub fn shutdown_background(self) {
        self.shutdown_timeout(Duration::ZERO);
    }

    /// Does [`Handle::metrics`].
    pub fn metrics(&self) -> RuntimeMetrics {
        self.runtime.metrics()
    }
}

impl UnwindSafe for LocalRuntime {}
impl RefUnwindSafe for LocalRuntime {}
