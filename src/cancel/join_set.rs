//! Threads that are joined in the order in which they end.

use crate::machine::Coop;
use crate::primitives::{Mutex, lock};
use crate::trace::{CancelHandle, Event, JoinError, JoinHandle, ResourceKind, ThreadId};
use slab::Slab;
use std::collections::VecDeque;
use std::fmt;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker, ready};

/// Threads that are joined in the order in which they end. Dropping the set cancels those in it.
///
/// A thread stays in the set until it is joined, so a server that forks one for each connection
/// should join them as it goes. Unlike a [`scope`](super::scope), a set does not act on failures.
///
/// ```
/// let sum = unspool::run(async {
///     let mut set = unspool::JoinSet::new();
///     for number in 1..=3 {
///         set.fork(async move { number * number });
///     }
///     let mut sum = 0;
///     while let Some(square) = set.join_next().await {
///         sum += square.unwrap();
///     }
///     sum
/// });
/// assert_eq!(sum, 14);
/// ```
pub struct JoinSet<T> {
    threads: Slab<JoinHandle<T>>,
    ended: Arc<Mutex<Ended>>,
    coop: Coop,
}

#[derive(Default)]
struct Ended {
    keys: VecDeque<usize>,
    joiner: Option<Waker>,
}

/// The waker that one thread's end wakes, once.
struct Member {
    key: usize,
    ended: Arc<Mutex<Ended>>,
}

impl Wake for Member {
    fn wake(self: Arc<Self>) {
        let mut ended = lock(&self.ended);
        ended.keys.push_back(self.key);
        let joiner = ended.joiner.take();
        drop(ended);
        joiner.into_iter().for_each(Waker::wake);
    }
}

impl<T> JoinSet<T> {
    /// An empty set.
    pub fn new() -> Self {
        Self { threads: Slab::new(), ended: Arc::default(), coop: Coop::default() }
    }

    /// Starts a thread in the set, as [`fork(body).now()`](crate::Fork::now) does, with its panics.
    #[track_caller]
    #[doc(alias = "spawn")]
    pub fn fork<F>(&mut self, body: F) -> CancelHandle
    where
        F: IntoFuture<IntoFuture: Send + 'static, Output = T>,
        T: Send,
    {
        self.insert(crate::fork(body).now())
    }

    /// Like [`fork`](Self::fork), for a thread that is not `Send`.
    #[track_caller]
    pub fn fork_local<F>(&mut self, body: F) -> CancelHandle
    where
        F: IntoFuture<IntoFuture: 'static, Output = T>,
    {
        self.insert(crate::fork_local(body).now())
    }

    /// Adds a thread that was started in any other way.
    ///
    /// # Panics
    /// If the handle has given its value already.
    #[track_caller]
    pub fn insert(&mut self, mut thread: JoinHandle<T>) -> CancelHandle {
        assert!(thread.id().is_some(), "a handle that has been awaited cannot join a `JoinSet`");
        let (entry, cancel) = (self.threads.vacant_entry(), thread.cancel_handle());
        let member = Member { key: entry.key(), ended: Arc::clone(&self.ended) };
        thread.wake_when_finished(&Arc::new(member).into());
        entry.insert(thread);
        cancel
    }

    /// How many threads have not been joined, whether or not they have ended.
    pub fn len(&self) -> usize {
        self.threads.len()
    }

    /// Whether every thread has been joined.
    pub fn is_empty(&self) -> bool {
        self.threads.is_empty()
    }

    /// Waits for any thread to end. `None` if the set is empty. Dropping the future loses nothing.
    pub async fn join_next(&mut self) -> Option<Result<T, JoinError>> {
        poll_fn(|cx| self.poll_join_next(cx)).await
    }

    /// Like [`join_next`](Self::join_next), with the [`id`](CancelHandle::id) of the thread, so that
    /// one that failed can be told.
    pub async fn join_next_with_id(&mut self) -> Option<(ThreadId, Result<T, JoinError>)> {
        poll_fn(|cx| self.poll_join_next_with_id(cx)).await
    }

    /// Joins a thread that has ended, if there is one.
    pub fn try_join_next(&mut self) -> Option<Result<T, JoinError>> {
        Some(self.try_join_next_with_id()?.1)
    }

    /// Like [`try_join_next`](Self::try_join_next), with the thread's id.
    pub fn try_join_next_with_id(&mut self) -> Option<(ThreadId, Result<T, JoinError>)> {
        let key = lock(&self.ended).keys.pop_front()?;
        Some(self.remove(key))
    }

    /// [`join_next`](Self::join_next), for a `poll` method.
    pub fn poll_join_next(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<T, JoinError>>> {
        self.poll_join_next_with_id(cx).map(|joined| Some(joined?.1))
    }

    /// [`join_next_with_id`](Self::join_next_with_id), for a `poll` method.
    pub fn poll_join_next_with_id(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<Option<(ThreadId, Result<T, JoinError>)>> {
        ready!(self.coop.poll_proceed(cx.waker()));
        let mut ended = lock(&self.ended);
        let key = ended.keys.pop_front();
        let must_wait = key.is_none() && !self.threads.is_empty();
        let is_known = ended.joiner.as_ref().is_some_and(|old| old.will_wake(cx.waker()));
        let replaced = (must_wait && !is_known).then(|| ended.joiner.replace(cx.waker().clone()));
        drop(ended);
        drop(replaced);
        let poll = match must_wait {
            true => Poll::Pending,
            false => Poll::Ready(key.map(|key| self.remove(key))),
        };
        Event::after_try(poll, ResourceKind::JoinSet, &*self.ended)
    }

    fn remove(&mut self, key: usize) -> (ThreadId, Result<T, JoinError>) {
        let mut thread = self.threads.remove(key);
        thread.id().zip(thread.0.try_take()).expect("its end has queued its key")
    }

    /// Waits for all threads, and gives their values in the order in which they ended.
    ///
    /// # Panics
    /// If one gives no value. The others are then cancelled.
    pub async fn join_all(mut self) -> Vec<T> {
        let mut values = Vec::with_capacity(self.len());
        while let Some(outcome) = self.join_next().await {
            values.push(outcome.unwrap_or_else(|error| error.resume_unwind()));
        }
        values
    }

    /// [Cancels](JoinHandle::cancel) all threads. They stay in the set until they are joined.
    #[doc(alias = "abort_all")]
    pub fn cancel_all(&mut self) {
        self.threads.iter().for_each(|(_, thread)| thread.cancel());
    }

    /// Cancels all threads, waits for their clean-up, and drops their outcomes.
    pub async fn shutdown(&mut self) {
        self.cancel_all();
        while self.join_next().await.is_some() {}
    }

    /// Empties the set, and leaves its threads running.
    pub fn detach_all(&mut self) {
        // A thread that is just ending still tells the old queue.
        self.ended = Arc::default();
        self.threads.clear();
    }
}

impl<T> Default for JoinSet<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> Drop for JoinSet<T> {
    fn drop(&mut self) {
        self.cancel_all();
    }
}

impl<T> Extend<JoinHandle<T>> for JoinSet<T> {
    fn extend<I: IntoIterator<Item = JoinHandle<T>>>(&mut self, threads: I) {
        threads.into_iter().for_each(|thread| drop(self.insert(thread)));
    }
}

impl<T> FromIterator<JoinHandle<T>> for JoinSet<T> {
    fn from_iter<I: IntoIterator<Item = JoinHandle<T>>>(threads: I) -> Self {
        let mut set = Self::new();
        set.extend(threads);
        set
    }
}

impl<T> fmt::Debug for JoinSet<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JoinSet").field("len", &self.len()).finish()
    }
}
