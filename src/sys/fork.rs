use crate::cancel;
use crate::machine::{Reach, Step, box_if_large, outside_a_thread, running};
use crate::trace::{JoinHandle, Tag, Thread};
use crate::world::World;
use std::collections::BTreeSet;
use std::fmt;
use std::io::{self, Write};
use std::panic::Location;
use std::pin::Pin;
use std::sync::{Mutex, PoisonError};
use std::task::{Context, Poll, Waker, ready};

/// Starts a thread: a [`Fork`](crate::Trace::Fork) node.
///
/// The thread starts once the future that this returns is polled, even if it is then dropped.
/// Code that cannot await calls [`now`](Fork::now). So `let _ = fork(job);` starts nothing, and
/// says so on standard error, once for each place in the source.
///
/// ```
/// let sum = unspool::run(async {
///     let child = unspool::fork(async { 1 + 1 }).await;
///     child.join().await.unwrap()
/// });
/// assert_eq!(sum, 2);
/// ```
///
/// A thread may move between workers, so it cannot hold an `Rc` across a wait:
///
/// ```compile_fail
/// unspool::fork(async {
///     let shared = std::rc::Rc::new(1);
///     unspool::yield_now().await;
///     drop(shared);
/// });
/// ```
#[inline]
#[track_caller]
pub fn fork<F>(body: F) -> Fork<F::Output>
where
    F: IntoFuture<IntoFuture: Send + 'static, Output: Send>,
{
    Fork::new(box_if_large!(body: F => Thread::with_handle(body)))
}

/// Starts a thread that need not be `Send`, and so stays on the worker that makes this call.
///
/// ```
/// use std::{cell::Cell, rc::Rc};
///
/// let count = unspool::run(async {
///     let parent = unspool::fork_local(async {
///         let count = Rc::new(Cell::new(0));
///         let shared = Rc::clone(&count);
///         let child = unspool::fork_local(async move { shared.set(1) }).await;
///         child.join().await.unwrap();
///         count.get()
///     });
///     parent.await.join().await.unwrap()
/// });
/// assert_eq!(count, 1);
/// ```
///
/// A value that is not `Send` cannot be carried to another worker by its handle:
///
/// ```compile_fail
/// unspool::run(async {
///     let child = unspool::fork_local(async { std::rc::Rc::new(1) }).await;
///     child.join().await.is_ok()
/// });
/// ```
///
/// # Panics
/// In a [detached](crate::detach) thread, which is on no worker.
#[track_caller]
pub fn fork_local<F>(body: F) -> Fork<F::Output>
where
    F: IntoFuture<IntoFuture: 'static>,
{
    assert!(!Step::is_on_the_pool(), "`fork_local` was called while detached: `attach` first");
    Fork::new(box_if_large!(body: F => Thread::pinned(body)))
}

/// The future of [`fork`] and [`fork_local`]. It is three words, whatever the size of the child.
#[must_use = "the thread starts only when this is awaited, or with `.now()`"]
pub struct Fork<T> {
    child: Option<Thread>,
    handle: Option<JoinHandle<T>>,
    /// `None` if the child is to inherit nothing.
    site: Option<Site>,
}

type Site = &'static Location<'static>;

impl<T> Fork<T> {
    #[inline]
    #[track_caller]
    fn new((child, handle): (Thread, JoinHandle<T>)) -> Self {
        Self { child: Some(child), handle: Some(handle), site: Some(Location::caller()) }
    }

    /// Gives the new thread a [`Tag`] from its start, in place of one that it would inherit.
    pub fn tagged(mut self, tag: impl Tag) -> Self {
        self.child.as_mut().map(|child| child.set_tag(tag));
        self
    }

    /// Has the thread inherit nothing from its parent: no [`Token`](crate::cancel::Token), and no
    /// tag. It is for work that serves more than its first caller, such as a pool's connection.
    ///
    /// It keeps what it is given outright, by [`tagged`](Self::tagged) or by a scope.
    pub fn isolated(mut self) -> Self {
        self.site = None;
        self
    }

    /// Like [`isolated`](Self::isolated), but the thread still inherits tags, such as a priority.
    pub fn without_token(mut self) -> Self {
        self.child.as_mut().map(cancel::withhold_token);
        self
    }

    /// Drops the thread unstarted, without the warning that dropping this would give.
    pub fn discard(mut self) {
        self.child = None;
    }

    /// Starts the thread without waiting, for code that cannot await. Its `Fork` node comes when the
    /// caller's step ends. In a [detached](crate::detach) step it starts at once, without a node.
    ///
    /// It also works in a [blocking job](crate::blio), and in any destructor of a thread. If the
    /// runtime has stopped, the new thread is dropped before it starts.
    ///
    /// # Panics
    /// Outside a runtime. There, use [`Handle::fork`](crate::Handle::fork).
    #[track_caller]
    pub fn now(mut self) -> JoinHandle<T> {
        if Step::is_on_the_pool() && running::address() != 0 {
            // The step may block until the child has done something.
            self.child =
                self.child.take().and_then(|child| World::try_start(inherit(child, self.site)));
        }
        self.start(Waker::noop());
        self.handle.take().expect("`now` was called on a `Fork` that had been awaited")
    }

    /// The thread, which has inherited what it would, and its handle. It is for a scheduler that
    /// starts threads without a node.
    ///
    /// # Panics
    /// If this has been polled.
    #[track_caller]
    pub fn into_thread(mut self) -> (Thread, JoinHandle<T>) {
        let parts = self.child.take().zip(self.handle.take());
        let (child, handle) = parts.expect("a `Fork` that has been polled has started its thread");
        (inherit(child, self.site), handle)
    }

    /// Returns whether it has asked for a node.
    #[inline(always)]
    #[track_caller]
    fn start(&mut self, waker: &Waker) -> bool {
        let Some(child) = self.child.take() else { return false };
        start(child, self.site, waker)
    }

    pub(crate) fn at(mut self, site: Site) -> Self {
        self.site = Some(site);
        self
    }

    pub(crate) fn child(&self) -> Option<&Thread> {
        self.child.as_ref()
    }

    pub(crate) fn child_mut(&mut self) -> Option<&mut Thread> {
        self.child.as_mut()
    }
}

#[inline]
#[track_caller]
fn start(child: Thread, site: Option<Site>, waker: &Waker) -> bool {
    if running::address() == 0 {
        start_from_outside(child);
        return false;
    }
    let child =
        if running::has_tags() | cancel::is_overridden() { inherit(child, site) } else { child };
    Step::with("`fork`", |step| step.ask_fork(child, waker));
    true
}

/// For a blocking job, or a destructor that a scheduler runs.
#[cold]
#[track_caller]
fn start_from_outside(child: Thread) {
    let refused = match child.pinned_to() {
        Some(_) => Some(child),
        None => World::try_start(child),
    };
    // A panic in a destructor that a panic runs would abort the process.
    if refused.is_some() && !running::is_dropping() && !std::thread::panicking() {
        assert!(
            World::try_with(|_| ()).is_none() || refused.is_some_and(|it| it.pinned_to().is_none()),
            "`fork_local` was called in a blocking job, which is on no worker: use `fork`"
        );
        outside_a_thread("`fork`");
    }
}

#[inline(never)]
fn inherit(mut child: Thread, site: Option<Site>) -> Thread {
    if let Some(site) = site {
        cancel::pass_on(&mut child, |child| {
            running::with_tags(|tags| tags.pass_on(child, site));
        });
    }
    child
}

impl<T> Future for Fork<T> {
    type Output = JoinHandle<T>;

    #[inline(always)]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<JoinHandle<T>> {
        ready!(Reach::poll(&*self, cx.waker()));
        if self.start(cx.waker()) {
            return Poll::Pending;
        }
        Poll::Ready(self.handle.take().expect("polled after it had finished"))
    }
}

impl<T> Drop for Fork<T> {
    #[inline]
    fn drop(&mut self) {
        if let Some(child) = &self.child {
            warn_unstarted(child, self.site);
        }
    }
}

#[cold]
fn warn_unstarted(child: &Thread, site: Option<Site>) {
    /// It grows only with the program's text.
    static WARNED: Mutex<BTreeSet<(&str, Option<Site>)>> = Mutex::new(BTreeSet::new());

    // A fork that goes with the future around it is no mistake.
    if running::is_dropping() || Step::is_dropping_cancelled() || std::thread::panicking() {
        return;
    }
    let name = child.type_name().unwrap_or_default();
    if WARNED.lock().unwrap_or_else(PoisonError::into_inner).insert((name, site)) {
        let place = site.map_or_else(|| format!("of `{name}`"), |site| format!("at {site}"));
        let _ = writeln!(
            io::stderr(),
            "unspool: the fork {place} was dropped, so its thread never started: \
             write `fork(..).await` or `fork(..).now()`"
        );
    }
}

impl<T> fmt::Debug for Fork<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fork").field("child", &self.child).finish()
    }
}
