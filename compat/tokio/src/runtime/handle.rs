use super::context::{self, EnterGuard, TryCurrentError};
use super::{Id, RuntimeFlavor, RuntimeMetrics, State};
use crate::task::{self, JoinHandle, box_if_large};
use std::panic::{RefUnwindSafe, UnwindSafe};

/// An [`unspool::Handle`], into and from which it converts.
#[derive(Clone, Debug)]
pub struct Handle(pub(crate) unspool::Handle);

impl Handle {
    /// The runtime that has been entered, or else the one that runs the caller.
    ///
    /// # Panics
    /// If there is none.
    #[track_caller]
    pub fn current() -> Self {
        match Self::try_current() {
            Ok(handle) => handle,
            Err(error) => panic!("{error}"),
        }
    }

    /// Like [`current`](Self::current), with an error in place of the panic.
    pub fn try_current() -> Result<Self, TryCurrentError> {
        context::try_current()
    }

    /// Makes this the current runtime until the guard is dropped.
    pub fn enter(&self) -> EnterGuard<'_> {
        EnterGuard::new(self)
    }

    /// Starts a task on this runtime.
    #[track_caller]
    pub fn spawn<F>(&self, future: F) -> JoinHandle<F::Output>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        if context::may_fork() && unspool::Handle::with_current(|it| *it == self.0) == Some(true) {
            return task::spawn(future);
        }
        let _entered = self.enter();
        task::spawn(future)
    }

    /// Runs `func` on this runtime's blocking pool.
    #[track_caller]
    pub fn spawn_blocking<F, R>(&self, func: F) -> JoinHandle<R>
    where
        F: FnOnce() -> R + Send + 'static,
        R: Send + 'static,
    {
        task::spawn_blocking_on(self, func)
    }

    /// Runs `future` on the calling OS thread. On a current-thread runtime it also runs the tasks,
    /// sockets and timers if nobody else does.
    ///
    /// # Panics
    /// In a task, unless within [`block_in_place`](task::block_in_place), and in the simulator.
    #[track_caller]
    pub fn block_on<F: Future>(&self, future: F) -> F::Output {
        box_if_large!(future: F => self.block_on_unboxed(future))
    }

    #[track_caller]
    fn block_on_unboxed<F: Future>(&self, future: F) -> F::Output {
        assert!(
            !context::is_in_task(),
            "`block_on` was called in a task, whose worker it would block: await the future, or \
             use `block_in_place`"
        );
        let is_guest = self.runtime_flavor() == RuntimeFlavor::MultiThread;
        context::as_caller(is_guest, || match self.0.is_closed() {
            false => self.0.block_on(future),
            true => self.block_on_after_shutdown(future),
        })
    }

    /// The future gets a worker to itself. What it spawns still goes here, and is cancelled.
    fn block_on_after_shutdown<F: Future>(&self, future: F) -> F::Output {
        let runtime = unspool::Runtime::builder().workers(1).build();
        runtime.unwrap_or_else(|error| panic!("cannot run `block_on`: {error}")).block_on(async {
            let _entered = self.enter();
            future.await
        })
    }

    /// How this runtime runs its tasks.
    pub fn runtime_flavor(&self) -> RuntimeFlavor {
        match self.state().settings.get().map_or(self.0.workers() > 1, |it| it.is_multi_thread) {
            true => RuntimeFlavor::MultiThread,
            false => RuntimeFlavor::CurrentThread,
        }
    }

    /// This runtime's identity.
    pub fn id(&self) -> Id {
        *self.state().id.get_or_init(Id::next)
    }

    /// The [name](super::Builder::name) that it was built with.
    pub fn name(&self) -> Option<&str> {
        self.state().settings.get()?.name.as_deref()
    }

    /// Its counters.
    pub fn metrics(&self) -> RuntimeMetrics {
        RuntimeMetrics(self.clone())
    }

    pub(crate) fn state(&self) -> &State {
        self.0.local()
    }
}

impl From<unspool::Handle> for Handle {
    fn from(handle: unspool::Handle) -> Self {
        Self(handle)
    }
}

impl From<Handle> for unspool::Handle {
    fn from(handle: Handle) -> Self {
        handle.0
    }
}

impl UnwindSafe for Handle {}
impl RefUnwindSafe for Handle {}
