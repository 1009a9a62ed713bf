use super::JoinHandle;
use super::large::box_if_large;
use super::local_queue::LocalQueue;
use crate::runtime::{self, Handle, Runtime};
use std::cell::{Cell, RefCell};
use std::fmt;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::rc::{Rc, Weak};
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};

/// Tasks that need not be `Send`, and that run while the set is polled.
///
/// They are futures within the unspool thread that polls it, so they share its tags, and a dump
/// shows them as one. [`unspool::fork_local`] starts a thread that is not `Send`.
pub struct LocalSet {
    queue: Rc<LocalQueue>,
    id: runtime::Id,
}

thread_local! {
    static CURRENT: RefCell<Option<Rc<LocalQueue>>> = const { RefCell::new(None) };
    static IS_RUNNING: Cell<bool> = const { Cell::new(false) };
    /// The sets of this OS thread's `LocalRuntime`s.
    static OF_RUNTIMES: RefCell<Vec<(runtime::Id, Weak<LocalQueue>)>> =
        const { RefCell::new(Vec::new()) };
}

/// Starts a task in the current [`LocalSet`] or `LocalRuntime`.
///
/// # Panics
/// If there is neither.
#[track_caller]
pub fn spawn_local<F>(future: F) -> JoinHandle<F::Output>
where
    F: Future + 'static,
    F::Output: 'static,
{
    let of_runtime = || {
        let id = Handle::try_current().ok()?.id();
        OF_RUNTIMES.with_borrow(|sets| sets.iter().find(|(of, _)| *of == id)?.1.upgrade())
    };
    let queue = CURRENT.try_with(|current| current.borrow().clone()).ok().flatten();
    let queue = queue.or_else(of_runtime);
    let Some(queue) = queue else { panic!("{}", why_there_is_no_set()) };
    queue.spawn(future)
}

/// In tokio's words, which tests expect.
fn why_there_is_no_set() -> &'static str {
    if Handle::try_current().is_ok_and(|runtime| runtime.state().is_local.load(Relaxed)) {
        "Local tasks can only be spawned on a LocalRuntime from the thread the runtime was \
         created on"
    } else {
        "`spawn_local` called from outside of a `task::LocalSet` or `runtime::LocalRuntime`"
    }
}

/// Whether the caller is within a set's poll.
pub(super) fn is_running() -> bool {
    IS_RUNNING.get()
}

/// Makes a set the one that [`spawn_local`] uses, until it is dropped.
#[must_use]
pub struct LocalEnterGuard {
    before: Option<Rc<LocalQueue>>,
    was_running: bool,
}

impl Drop for LocalEnterGuard {
    fn drop(&mut self) {
        IS_RUNNING.set(self.was_running);
        drop(CURRENT.try_with(|current| current.replace(self.before.take())));
    }
}

impl LocalSet {
    /// An empty set.
    pub fn new() -> Self {
        Self { queue: Rc::new(LocalQueue::new()), id: runtime::Id::next() }
    }

    /// The set that `spawn_local` uses wherever the runtime `id` is current on this OS thread.
    pub(crate) fn of_runtime(id: runtime::Id) -> Self {
        let set = Self::new();
        OF_RUNTIMES.with_borrow_mut(|sets| {
            sets.retain(|(_, queue)| queue.strong_count() > 0);
            sets.push((id, Rc::downgrade(&set.queue)));
        });
        set
    }

    /// Makes this the set that [`spawn_local`] uses, until the guard is dropped.
    pub fn enter(&self) -> LocalEnterGuard {
        let replace = |current: &RefCell<_>| current.replace(Some(Rc::clone(&self.queue)));
        let before = CURRENT.try_with(replace).ok().flatten();
        LocalEnterGuard { before, was_running: IS_RUNNING.get() }
    }

    fn enter_to_run(&self) -> LocalEnterGuard {
        let guard = self.enter();
        IS_RUNNING.set(true);
        guard
    }

    /// Adds a task, which runs when the set is next polled.
    #[track_caller]
    pub fn spawn_local<F>(&self, future: F) -> JoinHandle<F::Output>
    where
        F: Future + 'static,
        F::Output: 'static,
    {
        box_if_large!(future: F => self.queue.spawn(future))
    }

    /// Has `runtime` block on [`run_until`](Self::run_until).
    #[track_caller]
    pub fn block_on<F: Future>(&self, runtime: &Runtime, future: F) -> F::Output {
        box_if_large!(future: F => runtime.block_on(self.run_until(future)))
    }

    /// Runs `future`, and the set's tasks until it has finished.
    pub async fn run_until<F: Future>(&self, future: F) -> F::Output {
        let (mut future, mut are_tasks_owed) = (pin!(future), false);
        poll_fn(|cx| {
            let _entered = self.enter_to_run();
            // They share one budget, so if the future has spent it, the tasks go first next time.
            if are_tasks_owed {
                self.queue.run(cx);
            }
            let poll = future.as_mut().poll(cx);
            if poll.is_pending() {
                are_tasks_owed = !are_tasks_owed && !unspool::coop::has_budget_remaining();
                self.queue.run(cx);
            }
            poll
        })
        .await
    }

    /// The set's identity.
    pub fn id(&self) -> runtime::Id {
        self.id
    }
}

/// Runs the tasks until all have ended.
impl Future for LocalSet {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let _entered = self.enter_to_run();
        self.queue.run(cx);
        if self.queue.is_empty() { Poll::Ready(()) } else { Poll::Pending }
    }
}

impl Default for LocalSet {
    fn default() -> Self {
        Self::new()
    }
}

impl Drop for LocalSet {
    fn drop(&mut self) {
        let _entered = self.enter();
        self.queue.close();
    }
}

impl fmt::Debug for LocalSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LocalSet").field("id", &self.id).finish()
    }
}

impl fmt::Debug for LocalEnterGuard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LocalEnterGuard").finish_non_exhaustive()
    }
}
