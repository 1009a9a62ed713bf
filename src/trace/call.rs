//! System calls that users define.

use crate::primitives::{Mutex, lock};
use std::any::{Any, type_name};
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::{fmt, io};

/// The request of a system call of your own, which [`call`](crate::call) makes.
pub trait Syscall: Send + 'static {
    /// What the scheduler answers with.
    type Reply: Send + 'static;
}

/// A [`Syscall`] that a thread has made. Whoever knows its type [takes](Self::take) it.
///
/// If it is dropped before that, the thread gets [`Unanswered`].
#[must_use = "dropping a call fails it"]
pub struct Call(Box<Parts>);

struct Parts {
    name: &'static str,
    /// The request and its responder.
    payload: Option<Box<dyn Any + Send>>,
}

/// Answers one [`Call`], now or later, from any OS thread. Dropping it gives the caller
/// [`Unanswered`].
#[must_use = "dropping a responder fails its call"]
pub struct Responder<R>(Arc<Mutex<Slot<R>>>);

/// The caller's end.
pub(crate) struct Reply<R>(Arc<Mutex<Slot<R>>>);

struct Slot<R> {
    reply: Option<R>,
    caller: Option<Waker>,
    is_over: bool,
}

impl Call {
    pub(crate) fn new<S: Syscall>(request: S) -> (Self, Reply<S::Reply>) {
        let slot = Arc::new(Mutex::new(Slot { reply: None, caller: None, is_over: false }));
        let payload: Box<dyn Any + Send> = Box::new((request, Responder(Arc::clone(&slot))));
        (Self(Box::new(Parts { name: type_name::<S>(), payload: Some(payload) })), Reply(slot))
    }

    /// The name of the request's type.
    pub fn name(&self) -> &'static str {
        self.0.name
    }

    /// The request, if it is an `S` and has not been taken.
    pub fn request<S: Syscall>(&self) -> Option<&S> {
        let (request, _) = self.0.payload.as_ref()?.downcast_ref::<(S, Responder<S::Reply>)>()?;
        Some(request)
    }

    /// Takes the request and the duty to answer it, if it is an `S` and has not been taken.
    pub fn take<S: Syscall>(&mut self) -> Option<(S, Responder<S::Reply>)> {
        self.request::<S>()?;
        self.0.payload.take()?.downcast().ok().map(|payload| *payload)
    }
}

impl<R> Responder<R> {
    /// Gives the caller its reply, and wakes it.
    pub fn reply(self, reply: R) {
        lock(&self.0).reply = Some(reply);
    }

    /// Whether the caller has stopped waiting, so that a reply would only be dropped.
    pub fn is_abandoned(&self) -> bool {
        lock(&self.0).is_over
    }
}

impl<R> Drop for Responder<R> {
    fn drop(&mut self) {
        if let Some(caller) = close(&self.0) {
            caller.wake();
        }
    }
}

impl<R> Reply<R> {
    /// `None` if there will be no reply.
    pub(crate) fn poll(&self, waker: &Waker) -> Poll<Option<R>> {
        let waker = waker.clone();
        let mut slot = lock(&self.0);
        if slot.is_over {
            return Poll::Ready(slot.reply.take());
        }
        let old = slot.caller.replace(waker);
        drop(slot);
        drop(old);
        Poll::Pending
    }
}

impl<R> Drop for Reply<R> {
    fn drop(&mut self) {
        close(&self.0);
    }
}

fn close<R>(slot: &Mutex<Slot<R>>) -> Option<Waker> {
    let mut slot = lock(slot);
    slot.is_over = true;
    slot.caller.take()
}

/// No layer or worker answered a [`call`](crate::call).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unanswered(pub(crate) &'static str);

impl fmt::Display for Unanswered {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "nothing answered the system call `{}`: see `Builder::answer`", self.0)
    }
}

impl std::error::Error for Unanswered {}

impl From<Unanswered> for io::Error {
    fn from(unanswered: Unanswered) -> Self {
        Self::new(io::ErrorKind::Unsupported, unanswered)
    }
}

impl fmt::Debug for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Call").field(&self.name()).finish()
    }
}

impl<R> fmt::Debug for Responder<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Responder").field("is_abandoned", &self.is_abandoned()).finish()
    }
}
