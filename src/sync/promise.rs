use super::wait_queue::{Monitor, Ticket, WaitQueue};
use crate::exception::{Exception, catch};
use crate::machine::Coop;
use crate::trace::{Event, ResourceKind};
use std::error::Error;
use std::fmt;
use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, ready};

/// Makes a promise, and the one handle that can settle it.
///
/// ```
/// unspool::run(async {
///     let (resolver, number) = unspool::sync::promise();
///     let doubled = number.then(async |number| Ok(number * 2)).await;
///     resolver.resolve(21);
///     assert_eq!((number.await.unwrap(), doubled.await.unwrap()), (21, 42));
/// });
/// ```
pub fn promise<T>() -> (Resolver<T>, Promise<T>) {
    let shared =
        Arc::new(Shared { result: OnceLock::new(), queue: Monitor::new(WaitQueue::new()) });
    (Resolver(Arc::clone(&shared)), Promise(shared))
}

/// A result that may not be there yet. Awaiting it, or any clone, gives a clone of that result.
///
/// Waiters are woken in order. Cancelling one affects neither the others nor whoever is to settle
/// the promise.
pub struct Promise<T>(Arc<Shared<T>>);

/// Settles a [`Promise`], from any OS thread. Dropping it rejects the promise.
#[must_use = "dropping a resolver rejects its promise"]
pub struct Resolver<T>(Arc<Shared<T>>);

/// Why a [`Promise`] has no value. Its clones share the cause.
#[derive(Clone, Debug)]
pub struct Rejection(Option<Arc<dyn Error + Send + Sync>>);

struct Shared<T> {
    /// Set before the line is served.
    result: OnceLock<Result<T, Rejection>>,
    queue: Monitor<WaitQueue>,
}

impl<T> Resolver<T> {
    /// Gives the promise its value.
    pub fn resolve(self, value: T) {
        self.0.result.get_or_init(|| Ok(value));
    }

    /// Fails the promise.
    pub fn reject(self, cause: impl Into<Exception>) {
        let wrap = |cause: Exception| Rejection(Some(cause.into()));
        let rejection = cause.into().downcast().map_or_else(wrap, |rejection| *rejection);
        self.0.result.get_or_init(|| Err(rejection));
    }
}

impl<T> Drop for Resolver<T> {
    fn drop(&mut self) {
        self.0.result.get_or_init(|| Err(Rejection(None)));
        self.0.queue.with(WaitQueue::serve_all);
    }
}

impl<T> Promise<T> {
    /// The result, if it is there.
    pub fn get(&self) -> Option<Result<&T, &Rejection>> {
        self.0.result.get().map(Result::as_ref)
    }
}

impl<T: Clone + Send + Sync + 'static> Promise<T> {
    /// Forks a thread that runs `body`, and gives the promise of its value.
    ///
    /// An error or an exception rejects the promise. If the thread panics or is cancelled, the
    /// promise is [abandoned](Rejection::is_abandoned).
    #[track_caller]
    pub fn fork<F>(body: F) -> impl Future<Output = Self> + Send + use<T, F>
    where
        F: IntoFuture<IntoFuture: Send + 'static, Output = Result<T, Exception>>,
    {
        let ((resolver, promise), body) = (promise(), catch(body));
        let fork = crate::fork(async {
            match body.await {
                Ok(Ok(value)) => resolver.resolve(value),
                Ok(Err(cause)) | Err(cause) => resolver.reject(cause),
            }
        });
        async {
            fork.await;
            promise
        }
    }

    /// [Forks](Self::fork) a thread that runs `next` on this promise's value, and gives the promise
    /// of that. A rejection skips `next`, and is passed on.
    ///
    /// Awaiting this call waits only for the fork. A chain of any length uses no stack.
    #[track_caller]
    pub fn then<U, F, N>(
        &self,
        next: N,
    ) -> impl Future<Output = Promise<U>> + Send + use<T, U, F, N>
    where
        U: Clone + Send + Sync + 'static,
        N: FnOnce(T) -> F + Send + 'static,
        F: IntoFuture<Output = Result<U, Exception>, IntoFuture: Send> + 'static,
    {
        let this = self.clone();
        Promise::fork(async {
            let value = this.await?;
            next(value).await
        })
    }

    /// Like [`then`](Self::then), for a rejection. A value skips `recover`, and is passed on.
    #[track_caller]
    pub fn or_else<F, R>(&self, recover: R) -> impl Future<Output = Self> + Send + use<T, F, R>
    where
        R: FnOnce(Rejection) -> F + Send + 'static,
        F: IntoFuture<Output = Result<T, Exception>, IntoFuture: Send> + 'static,
    {
        let this = self.clone();
        Self::fork(async {
            match this.await {
                Ok(value) => Ok(value),
                Err(rejection) => recover(rejection).await,
            }
        })
    }
}

impl<T: Clone> IntoFuture for Promise<T> {
    type Output = Result<T, Rejection>;
    type IntoFuture = Settled<T>;

    fn into_future(self) -> Settled<T> {
        Settled { promise: self, ticket: None, coop: Coop::default() }
    }
}

/// What awaiting a [`Promise`] polls.
#[must_use = "futures do nothing unless awaited"]
pub struct Settled<T> {
    promise: Promise<T>,
    ticket: Option<Ticket>,
    coop: Coop,
}

impl<T: Clone> Future for Settled<T> {
    type Output = Result<T, Rejection>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let Self { promise: Promise(shared), ticket, coop } = self.get_mut();
        ready!(coop.poll_proceed(cx.waker()));
        if shared.result.get().is_none() {
            shared.queue.with(|queue, wakeups| match *ticket {
                Some(ticket) => drop(queue.is_served(ticket, cx.waker(), wakeups)),
                None => *ticket = Some(queue.join((), cx.waker())),
            });
        }
        let result = shared.result.get().cloned().map_or(Poll::Pending, Poll::Ready);
        Event::after_try(result, ResourceKind::Promise, &**shared)
    }
}

impl<T> Drop for Settled<T> {
    fn drop(&mut self) {
        if let Some(ticket) = self.ticket {
            Event::give_up(ResourceKind::Promise, &*self.promise.0);
            self.promise.0.queue.with(|queue, wakeups| queue.leave(ticket, wakeups));
        }
    }
}

impl Rejection {
    /// Whether the resolver was dropped without settling the promise.
    pub fn is_abandoned(&self) -> bool {
        self.0.is_none()
    }

    /// What the promise was rejected with, unless it was abandoned.
    pub fn cause(&self) -> Option<&(dyn Error + Send + Sync + 'static)> {
        self.0.as_deref()
    }
}

impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Some(cause) => cause.fmt(f),
            None => f.write_str("the promise's resolver was dropped"),
        }
    }
}

impl Error for Rejection {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        self.0.as_ref()?.source()
    }
}

impl<T> Clone for Promise<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T: fmt::Debug> fmt::Debug for Promise<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Promise").field(&self.get()).finish()
    }
}

impl<T> fmt::Debug for Resolver<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Resolver").finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for Settled<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Settled").finish_non_exhaustive()
    }
}
