//! The way into a runtime from code that is not one of its threads.

use super::super::large::box_if_large;
use super::super::sync::{Mutex, lock};
use super::super::workers::{EnterRuntime, Inbox};
use super::shared::Shared;
use std::any::Any;
use std::cell::RefCell;
use std::fmt;
use std::sync::{Arc, OnceLock, Weak};
use unspool::trace::Blio;
use unspool::{Fork, JoinHandle, Thread};

/// Starts threads on a [`Runtime`](super::Runtime) from any code, on any OS thread.
///
/// ```
/// let runtime = unspool::Runtime::builder().build()?;
/// let handle = runtime.handle();
/// let outside = move || handle.fork(async { 6 * 7 }).join_blocking().unwrap();
/// assert_eq!(runtime.run(unspool::blio(outside)), 42);
/// # std::io::Result::Ok(())
/// ```
#[derive(Clone)]
pub struct Handle(Arc<Entrance>);

struct Entrance {
    /// Never there in the simulator.
    runtime: Weak<Shared>,
    inboxes: Vec<Arc<Inbox<Thread>>>,
    state: Mutex<State>,
    locals: Locals,
}

/// A list that only grows, so that its values can be lent without a lock.
#[derive(Default)]
struct Locals(OnceLock<Box<(Box<dyn Any + Send + Sync>, Locals)>>);

struct State {
    /// Threads for the next run, each with its worker, or `None` once there will be none.
    waiting: Option<Vec<(usize, Thread)>>,
    submitted: usize,
}

std::thread_local! {
    /// The runtimes that this OS thread is in, innermost last, each with whether it runs a loop.
    static ENTERED: RefCell<Vec<(Handle, bool)>> = const { RefCell::new(Vec::new()) };
}

impl Handle {
    /// The handle of the runtime that is running the caller, if one is.
    pub fn current() -> Option<Self> {
        ENTERED.try_with(|entered| Some(entered.borrow().last()?.0.clone())).ok().flatten()
    }

    /// Lends the [`current`](Self::current) handle to `access`, which saves cloning it.
    ///
    /// # Panics
    /// If `access` runs or enters a runtime.
    #[inline]
    pub fn with_current<R>(access: impl FnOnce(&Self) -> R) -> Option<R> {
        ENTERED.try_with(|entered| Some(access(&entered.borrow().last()?.0))).ok().flatten()
    }

    /// Starts a thread, on each worker in turn. If the runtime is not running, the thread waits
    /// until it is; if the runtime is gone, joining the thread gives an error.
    pub fn fork<F>(&self, body: F) -> JoinHandle<F::Output>
    where
        F: IntoFuture<IntoFuture: Send + 'static, Output: Send>,
    {
        box_if_large!(body: F => self.start_on(None, body))
    }

    /// Like [`fork`](Self::fork), on the worker at `index`, which wraps around at
    /// [`workers`](Self::workers). The thread stays there unless another worker is idle.
    ///
    /// This spreads listeners over the workers:
    ///
    /// ```no_run
    /// # async fn serve(_: unspool::net::TcpListener) {}
    /// # async fn spread() -> std::io::Result<()> {
    /// let handle = unspool::Handle::current().unwrap();
    /// let options = unspool::net::TcpOptions::new();
    /// let listeners = options.bind_shared("127.0.0.1:8080", handle.workers()).await?;
    /// for (index, listener) in listeners.into_iter().enumerate() {
    ///     handle.fork_on(index, serve(listener));
    /// }
    /// # Ok(()) }
    /// ```
    pub fn fork_on<F>(&self, index: usize, body: F) -> JoinHandle<F::Output>
    where
        F: IntoFuture<IntoFuture: Send + 'static, Output: Send>,
    {
        box_if_large!(body: F => self.start_on(Some(index), body))
    }

    /// Starts `fork`'s thread at once, on each worker in turn. Unlike [`Fork::now`], it does not wait
    /// for the caller's step to end, and makes no node. The thread inherits as usual.
    ///
    /// # Panics
    /// If it comes from [`fork_local`](unspool::fork_local).
    #[track_caller]
    pub fn start<T>(&self, fork: Fork<T>) -> JoinHandle<T> {
        let (thread, handle) = fork.into_thread();
        assert!(thread.pinned_to().is_none(), "a handle cannot start a `fork_local`: use `now`");
        self.send(thread);
        handle
    }

    /// Starts a [blocking job](unspool::blio) at once, whether or not the runtime is running. It
    /// runs even if its handle is dropped, but not if it is cancelled before it starts.
    ///
    /// ```
    /// let runtime = unspool::Runtime::builder().build()?;
    /// assert_eq!(runtime.handle().blio(|| 6 * 7).join_blocking().unwrap(), 42);
    /// # std::io::Result::Ok(())
    /// ```
    #[doc(alias = "spawn_blocking")]
    pub fn blio<T: Send + 'static>(
        &self,
        job: impl FnOnce() -> T + Send + 'static,
    ) -> JoinHandle<T> {
        let Some(runtime) = self.runtime() else { return self.fork(unspool::blio(job)) };
        let (job, handle) = Blio::with_handle(job);
        if !self.is_closed() {
            runtime.common.submit(job, runtime.outside_world(), self.entrance());
        }
        handle
    }

    /// This runtime's own value of type `T`, which is made at its first use. It is how a library
    /// keeps state for each runtime. The value lives as long as any handle, so it must hold none.
    pub fn local<T: Any + Default + Send + Sync>(&self) -> &T {
        let mut locals = &self.0.locals;
        loop {
            let (value, rest) =
                &**locals.0.get_or_init(|| Box::new((Box::<T>::default(), Locals::default())));
            match value.downcast_ref() {
                Some(value) => return value,
                None => locals = rest,
            }
        }
    }

    /// How many threads have been forked or woken from outside, and no worker has yet taken.
    pub fn inbox_len(&self) -> usize {
        let waiting = lock(&self.0.state).waiting.as_ref().map_or(0, Vec::len);
        waiting + self.0.inboxes.iter().map(|inbox| inbox.len()).sum::<usize>()
    }

    /// Whether the runtime has ended, so that it starts nothing.
    pub fn is_closed(&self) -> bool {
        lock(&self.0.state).waiting.is_none()
    }

    /// Does [`Runtime::block_on`](super::Runtime::block_on), from any OS thread that is not
    /// running one of the runtime's threads. It works in a [blocking job](unspool::blio).
    ///
    /// # Panics
    /// As `Runtime::block_on` does, if the runtime is gone, and in the simulator.
    #[track_caller]
    pub fn block_on<F: IntoFuture>(&self, main: F) -> F::Output {
        let Some(runtime) = self.runtime() else {
            panic!("`Handle::block_on` needs a `Runtime`: this one has ended, or is a simulation");
        };
        runtime.block_on(main)
    }

    /// Runs `body`, which does not wait, as if it were in a [blocking job](unspool::blio) of this
    /// runtime. It can then use [`current`](Self::current), the runtime's clock,
    /// [`fork(..).now()`](unspool::Fork::now), and constructors such as `TcpListener::from_std`.
    ///
    /// ```
    /// let runtime = unspool::Runtime::builder().build()?;
    /// let child = runtime.handle().enter(|| unspool::fork(async { 7 }).now());
    /// assert_eq!(runtime.block_on(child).unwrap(), 7);
    /// # std::io::Result::Ok(())
    /// ```
    pub fn enter<R>(&self, body: impl FnOnce() -> R) -> R {
        if Self::with_current(|current| current == self) == Some(true) {
            return body();
        }
        let Some(runtime) = self.runtime() else { return self.push(self.is_in_loop(), body) };
        let world = runtime.outside_world();
        drop(runtime);
        self.push(self.is_in_loop(), || world.enter(body))
    }

    /// How many workers the runtime has.
    pub fn workers(&self) -> usize {
        self.0.inboxes.len()
    }

    fn start_on<F>(&self, index: Option<usize>, body: F) -> JoinHandle<F::Output>
    where
        F: IntoFuture<IntoFuture: Send + 'static, Output: Send>,
    {
        let (thread, handle) = Thread::with_handle(body);
        drop(self.submit(index, thread));
        handle
    }

    /// Returns the thread if it is refused, to be dropped outside the lock.
    fn submit(&self, index: Option<usize>, thread: Thread) -> Option<Thread> {
        let mut state = lock(&self.0.state);
        state.submitted = state.submitted.wrapping_add(usize::from(index.is_none()));
        let index = index.unwrap_or(state.submitted) % self.workers();
        let [thread] = self.0.inboxes[index].deliver([thread]).err()?;
        let Some(waiting) = &mut state.waiting else { return Some(thread) };
        waiting.push((index, thread));
        None
    }

    /// Gives a thread to the next worker in turn.
    pub(super) fn send(&self, thread: Thread) {
        drop(self.submit(None, thread));
    }

    /// Like [`send`](Self::send), for a thread that has run: it does not wait for a later run.
    pub(super) fn give_back(&self, thread: Thread) {
        drop(self.0.inboxes[0].deliver([thread]));
    }

    pub(super) fn runtime(&self) -> Option<Arc<Shared>> {
        self.0.runtime.upgrade()
    }

    pub(super) fn starter(&self) -> impl Fn(Thread) + use<> {
        let handle = self.clone();
        move |thread| handle.send(thread)
    }

    pub(super) fn new(runtime: Weak<Shared>, inboxes: Vec<Arc<Inbox<Thread>>>) -> Self {
        let state = Mutex::new(State { waiting: Some(Vec::new()), submitted: 0 });
        let handle =
            Self(Arc::new(Entrance { runtime, inboxes, state, locals: Locals::default() }));
        handle.close_inboxes();
        handle
    }

    /// The handle of a loop that is not a runtime's.
    pub(crate) fn without_runtime(inbox: &Arc<Inbox<Thread>>) -> Self {
        Self::new(Weak::new(), vec![Arc::clone(inbox)])
    }

    /// Opens the inboxes, with the waiting threads in theirs.
    pub(super) fn open(&self) {
        let mut state = lock(&self.0.state);
        self.0.inboxes.iter().for_each(|inbox| inbox.open());
        let waiting = state.waiting.as_mut().map(std::mem::take).unwrap_or_default();
        for (index, thread) in waiting {
            assert!(self.0.inboxes[index].deliver([thread]).is_ok(), "it was just opened");
        }
    }

    /// A loop closes its own inbox, unless a panic kept it from starting.
    pub(super) fn close_inboxes(&self) {
        self.0.inboxes.iter().for_each(|inbox| drop(inbox.close()));
    }

    /// Opens the inboxes during `run`, with `main` in the first.
    pub(crate) fn while_running(&self, main: Thread, run: impl FnOnce()) {
        struct CloseInboxes<'a>(&'a Handle);

        impl Drop for CloseInboxes<'_> {
            fn drop(&mut self) {
                self.0.close_inboxes();
            }
        }

        let _close = CloseInboxes(self);
        self.open();
        assert!(self.0.inboxes[0].deliver([main]).is_ok(), "it was just opened");
        run();
    }

    pub(crate) fn close(&self) {
        let waiting = lock(&self.0.state).waiting.take();
        drop(waiting);
    }

    /// Makes this the current handle while `body` runs threads.
    pub(crate) fn enter_loop<R>(&self, body: impl FnOnce() -> R) -> R {
        self.push(true, body)
    }

    /// Makes this the current handle while `body`, which may block, runs.
    pub(super) fn enter_job<R>(&self, body: impl FnOnce() -> R) -> R {
        self.push(false, body)
    }

    /// [`enter_job`](Self::enter_job), for the pool.
    pub(super) fn entrance(&self) -> EnterRuntime {
        let handle = self.clone();
        Arc::new(move |body| handle.enter_job(body))
    }

    fn push<R>(&self, is_loop: bool, body: impl FnOnce() -> R) -> R {
        struct Leave;

        impl Drop for Leave {
            fn drop(&mut self) {
                drop(ENTERED.try_with(|entered| entered.borrow_mut().pop()));
            }
        }

        // A runtime in a thread-local may be dropped after this one is.
        let _ = ENTERED.try_with(|entered| entered.borrow_mut().push((self.clone(), is_loop)));
        let _leave = Leave;
        body()
    }

    /// Whether one of this runtime's loops or jobs is on this OS thread's stack.
    pub(super) fn is_entered(&self) -> bool {
        self.is_entered_as(|_| true)
    }

    pub(super) fn has_loop_on_stack(&self) -> bool {
        self.is_entered_as(|is_loop| is_loop)
    }

    /// Whether the caller is on one of this runtime's loops, and has not said that it blocks.
    pub(super) fn is_in_loop(&self) -> bool {
        let innermost = |entered: &RefCell<Vec<(Self, bool)>>| {
            entered.borrow().iter().rfind(|(handle, _)| handle == self).is_some_and(|it| it.1)
        };
        ENTERED.try_with(innermost).unwrap_or(false)
    }

    fn is_entered_as(&self, counts: impl Fn(bool) -> bool) -> bool {
        let matches = |(handle, is_loop): &(Self, bool)| handle == self && counts(*is_loop);
        ENTERED.try_with(|entered| entered.borrow().iter().any(matches)).unwrap_or(false)
    }
}

/// Two handles are equal if they are of the same runtime.
impl PartialEq for Handle {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for Handle {}

impl fmt::Debug for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handle").field("workers", &self.0.inboxes.len()).finish()
    }
}
