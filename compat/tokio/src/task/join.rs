use super::{Id, JoinError};
use std::fmt;
use std::marker::PhantomData;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::pin::Pin;
use std::task::{Context, Poll};

/// The right to a task's value: an [`unspool::JoinHandle`]. Dropping it leaves the task running.
pub struct JoinHandle<T> {
    pub(super) thread: unspool::JoinHandle<T>,
    pub(super) id: Id,
    /// As in tokio, it is `Sync` only if it is `Send`.
    _sync_if_send: PhantomData<std::sync::mpsc::Sender<T>>,
}

impl<T> JoinHandle<T> {
    #[inline]
    pub(super) fn new(thread: unspool::JoinHandle<T>, id: Id) -> Self {
        Self { thread, id, _sync_if_send: PhantomData }
    }

    /// Cancels the task. A blocking task that has started runs on.
    pub fn abort(&self) {
        self.thread.cancel();
    }

    /// Whether the task has ended.
    pub fn is_finished(&self) -> bool {
        self.thread.is_finished()
    }

    /// A handle that can only abort the task.
    #[must_use = "an abort handle does nothing until `abort` is called"]
    pub fn abort_handle(&self) -> AbortHandle {
        AbortHandle { thread: self.thread.cancel_handle(), id: self.id }
    }

    /// The task's identity.
    pub fn id(&self) -> Id {
        self.id
    }
}

impl<T> Future for JoinHandle<T> {
    type Output = Result<T, JoinError>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        Pin::new(&mut self.thread).poll(cx).map_err(|error| JoinError::new(self.id, error))
    }
}

impl<T> fmt::Debug for JoinHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JoinHandle").field("id", &self.id).finish()
    }
}

impl<T> Unpin for JoinHandle<T> {}
impl<T> UnwindSafe for JoinHandle<T> {}
impl<T> RefUnwindSafe for JoinHandle<T> {}

/// The right to abort a task: an [`unspool::CancelHandle`].
#[derive(Clone)]
pub struct AbortHandle {
    pub(super) thread: unspool::CancelHandle,
    pub(super) id: Id,
}

impl AbortHandle {
    /// Does [`JoinHandle::abort`].
    pub fn abort(&self) {
        self.thread.cancel();
    }

    /// Whether the task has ended.
    pub fn is_finished(&self) -> bool {
        self.thread.is_finished()
    }

    /// The task's identity.
    pub fn id(&self) -> Id {
        self.id
    }
}

impl fmt::Debug for AbortHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AbortHandle").field("id", &self.id).finish()
    }
}

impl UnwindSafe for AbortHandle {}
impl RefUnwindSafe for AbortHandle {}
