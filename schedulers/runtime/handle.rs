//! The way into a runtime from code that is not one of its threads.

use super::super::large::box_if_large;
use super::super::sync::{Mutex, lock};
use super::super::workers::{EnterRuntime, Inbox};
use super::shared::Shared;
use std::cell::RefCell;
use std::fmt;
use std::sync::{Arc, Weak};
use unspool::{JoinHandle, Thread};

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
}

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

    /// Starts a thread, on each worker in turn. If the runtime is not running, the thread waits
    /// until it is; if the runtime is gone, joining the thread gives an error.
    pub fn fork<F>(&self, body: F) -> JoinHandle<F::Output>
    where
        F: IntoFuture<IntoFuture: Send + 'static, Output: Send>,
    {
        box_if_large!(body: F => self.start(None, body))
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
        box_if_large!(body: F => self.start(Some(index), body))
    }

    /// Does [`Runtime::block_on`](super::Runtime::block_on), from any OS thread that is not
    /// running one of the runtime's threads. It works in a [blocking job](unspool::blio).
    ///
    /// # Panics
    /// As `Runtime::block_on` does, if the runtime is gone, and in the simulator.
    #[track_caller]
    pub fn block_on<F: IntoFuture>(&self, main: F) -> F::Output {
        let Some(runtime) = self.0.runtime.upgrade() else {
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
        let is_innermost = Self::current().is_some_and(|current| current == *self);
        let Some(runtime) = self.0.runtime.upgrade().filter(|_| !is_innermost) else {
            return self.push(false, body);
        };
        let make = || runtime.workers[0].outside_world(&runtime.common, self.starter());
        let world = runtime.outside_world.get_or_init(make).clone();
        drop(runtime);
        self.push(false, || world.enter(body))
    }

    /// How many workers the runtime has.
    pub fn workers(&self) -> usize {
        self.0.inboxes.len()
    }

    fn start<F>(&self, index: Option<usize>, body: F) -> JoinHandle<F::Output>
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

    pub(super) fn starter(&self) -> impl Fn(Thread) + use<> {
        let handle = self.clone();
        move |thread| handle.send(thread)
    }

    pub(super) fn new(runtime: Weak<Shared>, inboxes: Vec<Arc<Inbox<Thread>>>) -> Self {
        let state = Mutex::new(State { waiting: Some(Vec::new()), submitted: 0 });
        let handle = Self(Arc::new(Entrance { runtime, inboxes, state }));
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

    /// Makes this the current handle for a job of the pool.
    pub(super) fn entrance(&self) -> EnterRuntime {
        let handle = self.clone();
        Arc::new(move |body| handle.push(false, body))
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

    pub(super) fn is_in_loop(&self) -> bool {
        self.is_entered_as(|is_loop| is_loop)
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
