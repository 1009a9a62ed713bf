//! The way into a runtime from code that is not one of its threads.

use super::super::large::box_if_large;
use super::super::sync::{Mutex, lock};
use super::super::workers::Inbox;
use std::cell::RefCell;
use std::fmt;
use std::sync::Arc;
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
pub struct Handle(Arc<Shared>);

struct Shared {
    inboxes: Vec<Arc<Inbox<Thread>>>,
    state: Mutex<State>,
}

struct State {
    /// Threads for the next run, each with its worker, or `None` once there will be none.
    waiting: Option<Vec<(usize, Thread)>>,
    submitted: usize,
}

std::thread_local! {
    /// The runtimes whose loops are on this OS thread's stack, innermost last.
    static ENTERED: RefCell<Vec<Handle>> = const { RefCell::new(Vec::new()) };
}

impl Handle {
    /// The handle of the runtime that is running the caller, if one is.
    pub fn current() -> Option<Self> {
        ENTERED.try_with(|entered| entered.borrow().last().cloned()).ok().flatten()
    }

    /// Starts a thread, on each worker in turn. If the runtime is not running, the thread waits for
    /// its next run; if the runtime is gone, joining the thread gives an error.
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

    pub(crate) fn new(inboxes: Vec<Arc<Inbox<Thread>>>) -> Self {
        inboxes.iter().for_each(|inbox| drop(inbox.close()));
        let state = Mutex::new(State { waiting: Some(Vec::new()), submitted: 0 });
        Self(Arc::new(Shared { inboxes, state }))
    }

    /// Opens the inboxes during `run`, with the waiting threads in theirs and `main` in the first.
    pub(crate) fn while_running(&self, main: Thread, run: impl FnOnce()) {
        /// A loop closes its own inbox, unless a panic kept it from starting.
        struct CloseInboxes<'a>(&'a Shared);

        impl Drop for CloseInboxes<'_> {
            fn drop(&mut self) {
                self.0.inboxes.iter().for_each(|inbox| drop(inbox.close()));
            }
        }

        let _close = CloseInboxes(&self.0);
        let mut state = lock(&self.0.state);
        self.0.inboxes.iter().for_each(|inbox| inbox.open());
        let waiting = state.waiting.as_mut().map(std::mem::take).unwrap_or_default();
        for (index, thread) in waiting.into_iter().chain([(0, main)]) {
            assert!(self.0.inboxes[index].deliver([thread]).is_ok(), "it was just opened");
        }
        drop(state);
        run();
    }

    pub(crate) fn close(&self) {
        let waiting = lock(&self.0.state).waiting.take();
        drop(waiting);
    }

    pub(crate) fn enter<R>(&self, body: impl FnOnce() -> R) -> R {
        struct Leave;

        impl Drop for Leave {
            fn drop(&mut self) {
                drop(ENTERED.with_borrow_mut(Vec::pop));
            }
        }

        ENTERED.with_borrow_mut(|entered| entered.push(self.clone()));
        let _leave = Leave;
        body()
    }

    pub(super) fn is_current(&self) -> bool {
        ENTERED.with_borrow(|entered| entered.iter().any(|other| Arc::ptr_eq(&self.0, &other.0)))
    }
}

impl fmt::Debug for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handle").field("workers", &self.0.inboxes.len()).finish()
    }
}
