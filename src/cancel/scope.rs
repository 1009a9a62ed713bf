use super::inherit::{self, ScopeLinks, Under};
use super::tree::Node;
use super::wait_group::WaitGroup;
use crate::Fork;
use crate::machine::tags::Preset;
use crate::machine::{Escape, Reach, Step, box_if_large};
use crate::primitives::{AtomicBool, Mutex, lock};
use crate::sys::{Branch, CleanUpGuard, Ending};
use crate::trace::{Event, Resource, ResourceKind};
use std::fmt;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::task::{Context, Poll, Waker, ready};

/// Runs `body`, and ends only when the threads that it [forks in the scope](Scope::fork) have.
///
/// The first failure, in the body or a thread, [cancels](super) all the others. Once they have
/// cleaned up the scope fails in the same way: it returns the error, throws the exception, or goes
/// on with the panic. Later failures are dropped, except that a panic outranks all else. Cancelling
/// the scope cancels its threads and waits for them too. Merely dropping it cancels them.
///
/// What the scope's threads fork in the ordinary way is cancelled with them, but is not waited for.
///
/// The body may borrow. The threads cannot, because a future can be leaked.
///
/// ```
/// use unspool::cancel::scope;
///
/// let outcome = unspool::run(scope(async |scope| {
///     scope.fork(std::future::pending::<Result<(), _>>()).await;
///     scope.fork(async { Err::<(), _>("out of luck") }).await;
///     Ok(())
/// }));
/// assert_eq!(outcome, Err("out of luck"));
/// ```
pub async fn scope<T, E, F>(body: impl FnOnce(Scope<E>) -> F) -> Result<T, E>
where
    F: IntoFuture<Output = Result<T, E>>,
{
    let mut owner = Owner {
        scope: Scope::new(),
        listener: None,
        value: None,
        has_ended: false,
        guard: CleanUpGuard,
    };
    let scope = owner.scope.clone();
    let mut body = pin!(Branch::new(async { body(scope).await }));
    poll_fn(|cx| owner.poll(body.as_mut(), cx)).await;
    owner.ending().await
}

/// Forks the threads of a [`scope`], which fail with an `E`. Its clones can be given to them.
pub struct Scope<E>(Arc<Shared<E>>);

struct Shared<E> {
    links: Arc<ScopeLinks>,
    /// The tag of its threads, which holds the same links.
    tag: Preset,
    failure: Mutex<Option<Failure<E>>>,
    /// Set once there is a failure, so that a fork takes no lock to ask.
    has_failed: AtomicBool,
}

enum Failure<E> {
    Error(E),
    Escape(Box<Escape>),
}

impl<E> Scope<E> {
    fn new() -> Self {
        let threads = Node::new([]);
        let others = inherit::current()
            .map_or_else(|| threads.clone(), |outer| Node::new([&outer, &threads]));
        let links = Arc::new(ScopeLinks { threads, others, wait_group: WaitGroup::default() });
        let (tag, has_failed) =
            (Preset::new(&Under::Scope(Arc::clone(&links))), AtomicBool::new(false));
        Self(Arc::new(Shared { links, tag, failure: Mutex::new(None), has_failed }))
    }

    /// Starts a thread in the scope, as [`fork`](crate::fork) does. Its handle need not be kept.
    ///
    /// A failure goes to the scope, and joining the thread then says that it was cancelled. So it
    /// does if the scope has failed, ended or been cancelled before the thread could start, and then none
    /// of `body` runs, not even a [`finally`](crate::exception::finally) in it.
    #[track_caller]
    pub fn fork<T, F>(&self, body: F) -> Fork<T>
    where
        F: IntoFuture<IntoFuture: Send + 'static, Output = Result<T, E>>,
        T: Send + 'static,
        E: Send + 'static,
    {
        self.admit(box_if_large!(body: F => crate::fork(self.member(body))))
    }

    /// Like [`fork`](Self::fork), for a thread that is not `Send`, as
    /// [`fork_local`](crate::fork_local) starts.
    #[track_caller]
    pub fn fork_local<T: 'static, F>(&self, body: F) -> Fork<T>
    where
        F: IntoFuture<IntoFuture: 'static, Output = Result<T, E>>,
        E: 'static,
    {
        self.admit(box_if_large!(body: F => crate::fork_local(self.member(body))))
    }

    /// Cancels the scope's threads, and any that are forked in it later. The body goes on, and this
    /// is no failure.
    pub fn cancel(&self) {
        self.0.links.threads.cancel();
    }

    fn member<F: IntoFuture>(&self, body: F) -> Member<F::IntoFuture, E> {
        Member { body: Branch::new(body), scope: self.clone() }
    }

    fn admit<T>(&self, mut fork: Fork<T>) -> Fork<T> {
        let child = fork.child_mut().expect("it has not been polled");
        child.owner_mut().expect("it has not run").tags_mut().start_with(&self.0.tag);
        if !self.0.links.wait_group.join() || self.has_failed() {
            child.cancel();
        }
        self.0.links.threads.add_thread(child);
        fork
    }

    fn has_failed(&self) -> bool {
        self.0.has_failed.load(Acquire)
    }

    fn fail(&self, failure: Failure<E>) {
        let is_panic = |failure: &Failure<E>| match failure {
            Failure::Escape(escape) => escape.is_panic(),
            Failure::Error(_) => false,
        };
        let mut first = lock(&self.0.failure);
        let outranks = first.as_ref().is_none_or(|first| is_panic(&failure) && !is_panic(first));
        let dropped = if outranks { first.replace(failure) } else { Some(failure) };
        self.0.has_failed.store(true, Release);
        drop(first);
        drop(dropped);
    }
}

/// The side of a scope that waits for it.
struct Owner<T, E> {
    scope: Scope<E>,
    /// A copy of the waker that the wait group has, which saves its lock in each poll.
    listener: Option<Waker>,
    value: Option<T>,
    has_ended: bool,
    guard: CleanUpGuard,
}

impl<T, E> Owner<T, E> {
    fn poll(
        &mut self,
        mut body: Pin<&mut Branch<impl Future<Output = Result<T, E>>>>,
        cx: &mut Context<'_>,
    ) -> Poll<()> {
        ready!(Reach::poll(self, cx.waker()));
        let scope = &self.scope;
        if !self.listener.as_ref().is_some_and(|listener| listener.will_wake(cx.waker())) {
            scope.0.links.wait_group.listen(self.listener.insert(cx.waker().clone()).clone());
        }
        let must_stop = scope.has_failed() || Step::is_cancelling();
        if must_stop {
            self.value = None;
            scope.cancel();
        }
        let poll = if must_stop { body.as_mut().poll_cancel(cx) } else { body.as_mut().poll(cx) };
        ready!(self.guard.while_pending(poll));
        match body.take() {
            Ending::Value(Ok(value)) => self.value = Some(value).filter(|_| !must_stop),
            Ending::Value(Err(error)) => scope.fail(Failure::Error(error)),
            Ending::Escape(escape) => scope.fail(Failure::Escape(escape)),
            Ending::Cancelled => {}
        }
        if self.value.is_none() {
            scope.cancel();
        }
        self.has_ended = scope.0.links.wait_group.close_if_empty();
        self.guard.while_pending(match self.has_ended {
            true => Poll::Ready(()),
            false => Event::pending(ResourceKind::Scope, &*scope.0),
        })
    }

    fn ending(mut self) -> Ending<Result<T, E>> {
        let failure = lock(&self.scope.0.failure).take();
        match (failure, self.value.take()) {
            (Some(Failure::Error(error)), _) => Ending::Value(Err(error)),
            (Some(Failure::Escape(escape)), _) => Ending::Escape(escape),
            (None, value) => value.map(Ok).map_or(Ending::Cancelled, Ending::Value),
        }
    }
}

impl<T, E> Drop for Owner<T, E> {
    fn drop(&mut self) {
        if !self.has_ended {
            self.scope.cancel();
        }
        self.scope.0.links.wait_group.stop_listening();
    }
}

pin_project_lite::pin_project! {
    /// A thread of a scope.
    struct Member<F: Future, E> {
        #[pin]
        body: Branch<F>,
        scope: Scope<E>,
    }
}

impl<T, E, F: Future<Output = Result<T, E>>> Future for Member<F, E> {
    type Output = T;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<T> {
        let mut this = self.project();
        if this.body.as_mut().note_start() {
            Event::report(|| Event::Acquires(Resource::new(ResourceKind::Scope, &*this.scope.0)));
        }
        ready!(this.body.as_mut().poll(cx));
        match this.body.take() {
            Ending::Value(Ok(value)) => return Poll::Ready(value),
            Ending::Escape(exit) if matches!(*exit, Escape::Exit) => return exit.raise(),
            Ending::Value(Err(error)) => this.scope.fail(Failure::Error(error)),
            Ending::Escape(escape) => this.scope.fail(Failure::Escape(escape)),
            Ending::Cancelled => return Poll::Pending,
        }
        // It is cancelled with the others, so the body cannot see it end and fail in its turn.
        this.scope.0.links.wait_group.notify();
        Poll::Pending
    }
}

impl<E> Clone for Scope<E> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<E> fmt::Debug for Scope<E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scope").field("has_failed", &self.has_failed()).finish_non_exhaustive()
    }
}
