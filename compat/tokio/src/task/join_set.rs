use super::{AbortHandle, Id, JoinError, JoinHandle, LocalSet};
use crate::runtime::Handle;
use std::collections::HashMap;
use std::fmt;
use std::future::poll_fn;
use std::marker::PhantomData;
use std::task::{Context, Poll};
use unspool::trace::ThreadId;

/// Tasks that are joined as they end: an [`unspool::JoinSet`]. Dropping it aborts them.
pub struct JoinSet<T> {
    threads: unspool::JoinSet<T>,
    ids: HashMap<ThreadId, Id>,
    _handles: PhantomData<JoinHandle<T>>,
}

type Joined<T> = Option<Result<(Id, T), JoinError>>;

fn without_id<T>(joined: Joined<T>) -> Option<Result<T, JoinError>> {
    Some(joined?.map(|(_, value)| value))
}

impl<T> JoinSet<T> {
    /// An empty set.
    pub fn new() -> Self {
        Self { threads: unspool::JoinSet::new(), ids: HashMap::new(), _handles: PhantomData }
    }

    /// How many tasks have not been joined.
    pub fn len(&self) -> usize {
        self.threads.len()
    }

    /// Whether every task has been joined.
    pub fn is_empty(&self) -> bool {
        self.threads.is_empty()
    }
}

impl<T: 'static> JoinSet<T> {
    /// Adds what [`spawn`](super::spawn) starts.
    #[track_caller]
    pub fn spawn<F>(&mut self, task: F) -> AbortHandle
    where
        F: Future<Output = T> + Send + 'static,
        T: Send,
    {
        self.insert(super::spawn(task))
    }

    /// Adds what [`Handle::spawn`] starts.
    #[track_caller]
    pub fn spawn_on<F>(&mut self, task: F, handle: &Handle) -> AbortHandle
    where
        F: Future<Output = T> + Send + 'static,
        T: Send,
    {
        self.insert(handle.spawn(task))
    }

    /// Adds what [`spawn_local`](super::spawn_local) starts.
    #[track_caller]
    pub fn spawn_local<F: Future<Output = T> + 'static>(&mut self, task: F) -> AbortHandle {
        self.insert(super::spawn_local(task))
    }

    /// Adds what [`LocalSet::spawn_local`] starts.
    #[track_caller]
    pub fn spawn_local_on<F>(&mut self, task: F, local_set: &LocalSet) -> AbortHandle
    where
        F: Future<Output = T> + 'static,
    {
        self.insert(local_set.spawn_local(task))
    }

    /// Adds what [`spawn_blocking`](super::spawn_blocking) starts.
    #[track_caller]
    pub fn spawn_blocking<F>(&mut self, func: F) -> AbortHandle
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send,
    {
        self.insert(super::spawn_blocking(func))
    }

    /// Adds what [`Handle::spawn_blocking`] starts.
    #[track_caller]
    pub fn spawn_blocking_on<F>(&mut self, func: F, handle: &Handle) -> AbortHandle
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send,
    {
        self.insert(handle.spawn_blocking(func))
    }

    fn insert(&mut self, JoinHandle { thread, id, .. }: JoinHandle<T>) -> AbortHandle {
        self.ids.extend(thread.id().map(|thread| (thread, id)));
        AbortHandle { thread: self.threads.insert(thread), id }
    }

    /// Waits for any task to end. `None` if the set is empty.
    pub async fn join_next(&mut self) -> Option<Result<T, JoinError>> {
        poll_fn(|cx| self.poll_join_next(cx)).await
    }

    /// Like [`join_next`](Self::join_next), with the task's identity.
    pub async fn join_next_with_id(&mut self) -> Option<Result<(Id, T), JoinError>> {
        poll_fn(|cx| self.poll_join_next_with_id(cx)).await
    }

    /// Joins a task that has ended, if there is one.
    pub fn try_join_next(&mut self) -> Option<Result<T, JoinError>> {
        without_id(self.try_join_next_with_id())
    }

    /// Like [`try_join_next`](Self::try_join_next), with the task's identity.
    pub fn try_join_next_with_id(&mut self) -> Option<Result<(Id, T), JoinError>> {
        let joined = self.threads.try_join_next_with_id();
        self.identify(joined)
    }

    /// [`join_next`](Self::join_next), for a `poll` method.
    pub fn poll_join_next(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<T, JoinError>>> {
        self.poll_join_next_with_id(cx).map(without_id)
    }

    /// [`join_next_with_id`](Self::join_next_with_id), for a `poll` method.
    pub fn poll_join_next_with_id(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<(Id, T), JoinError>>> {
        self.threads.poll_join_next_with_id(cx).map(|joined| self.identify(joined))
    }

    fn identify(&mut self, joined: Option<(ThreadId, Result<T, unspool::JoinError>)>) -> Joined<T> {
        let (thread, outcome) = joined?;
        let id = self.ids.remove(&thread).expect("each thread was inserted with its task's id");
        Some(outcome.map(|value| (id, value)).map_err(|error| JoinError::new(id, error)))
    }

    /// Aborts all tasks, and waits for them to end.
    pub async fn shutdown(&mut self) {
        self.abort_all();
        while self.join_next().await.is_some() {}
    }

    /// Waits for all tasks, and gives their values in the order in which they ended.
    ///
    /// # Panics
    /// If one gives no value.
    pub async fn join_all(self) -> Vec<T> {
        self.threads.join_all().await
    }

    /// Aborts all tasks, which stay in the set until they are joined.
    pub fn abort_all(&mut self) {
        self.threads.cancel_all();
    }

    /// Empties the set, and leaves its tasks running.
    pub fn detach_all(&mut self) {
        self.threads.detach_all();
        self.ids.clear();
    }
}

impl<T> Default for JoinSet<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Send + 'static, F: Future<Output = T> + Send + 'static> Extend<F> for JoinSet<T> {
    fn extend<I: IntoIterator<Item = F>>(&mut self, tasks: I) {
        tasks.into_iter().for_each(|task| drop(self.spawn(task)));
    }
}

impl<T: Send + 'static, F: Future<Output = T> + Send + 'static> FromIterator<F> for JoinSet<T> {
    fn from_iter<I: IntoIterator<Item = F>>(tasks: I) -> Self {
        let mut set = Self::new();
        set.extend(tasks);
        set
    }
}

impl<T> fmt::Debug for JoinSet<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.threads.fmt(f)
    }
}
