//! The payloads of the two nodes that have effects to run.

use super::{JoinHandle, Reason, Thread, Trace};
use crate::machine::backlog::Backlog;
use crate::machine::raw::{self, Owner};
use crate::machine::step::{Entry, Step};
use std::pin::Pin;
use std::task::{Context, Poll};
use std::{fmt, io};

/// A thread that is about to have a non-blocking effect, such as a read from a socket.
///
/// The effect stays in the thread's own frame, where it can borrow. The scheduler decides when it
/// happens, and never holds a pointer into the thread.
#[derive(Debug)]
#[must_use = "dropping this ends the thread"]
pub struct Nbio {
    thread: Thread,
    fault: Option<io::Error>,
}

impl Nbio {
    #[inline(always)]
    pub(crate) fn new(thread: Thread) -> Self {
        Self { thread, fault: None }
    }

    /// Has the effect, and runs the thread on to its next node.
    #[inline]
    pub fn run(self) -> Trace {
        self.defer().force()
    }

    /// Puts the effect off: forcing the thread that this returns is the same as [`run`](Self::run).
    #[inline]
    pub fn defer(self) -> Thread {
        match self.fault {
            None => self.thread,
            Some(fault) => Backlog::with_fault(self.thread, fault),
        }
    }

    /// Makes the thread's I/O call return `error` and have no effect.
    ///
    /// An effect that cannot fail, such as a closure given to [`nbio`](crate::nbio), runs as usual.
    pub fn fail(&mut self, error: io::Error) {
        self.fault = Some(error);
    }

    /// The thread that asks.
    pub fn thread(&self) -> &Thread {
        &self.thread
    }

    pub(crate) fn thread_mut(&mut self) -> &mut Thread {
        &mut self.thread
    }
}

/// A job that may block, to be run away from the worker. It owns all that it uses.
///
/// Running it wakes the thread that asked. Dropping it makes that thread panic.
#[must_use = "dropping a job fails the thread that waits for it"]
pub struct Blio {
    /// The only field: a flag beside it would become the tag of `Trace`, and be slow to match on.
    job: Owner,
}

impl Blio {
    /// A job is a thread of one step, which gives it a result, a waker and panic handling.
    pub(crate) fn new<T: Send + 'static>(
        job: impl FnOnce() -> T + Send + 'static,
    ) -> (Self, JoinHandle<T>) {
        let (owner, claim) = raw::allocate(Job(Some(job)));
        (Self { job: owner }, JoinHandle(claim))
    }

    /// Makes a job that no thread has asked for, and its handle. It is
    /// [abandoned](Self::is_abandoned) only if it is cancelled.
    pub fn with_handle<T: Send + 'static>(
        job: impl FnOnce() -> T + Send + 'static,
    ) -> (Self, JoinHandle<T>) {
        let (blio, handle) = Self::new(job);
        blio.job.hold();
        (blio, handle)
    }

    /// Runs the job on this OS thread, unless it is [abandoned](Self::is_abandoned).
    ///
    /// A panic in the job goes to the thread that asked, and does not come out of here.
    pub fn run(self) {
        if !self.is_abandoned() {
            // A job has no trace, so a system call in it is outside any thread, and says so.
            drop(Reason::Job.during(|| Step::put_aside(Entry::default(), || self.job.poll())));
        }
    }

    /// The name of the type of the job's closure, which says where it was written.
    pub fn name(&self) -> &'static str {
        let name = self.job.type_name();
        name.split_once('<').and_then(|(_, closure)| closure.strip_suffix('>')).unwrap_or(name)
    }

    /// Whether the thread that asked has stopped waiting for the result.
    pub fn is_abandoned(&self) -> bool {
        if self.job.is_held() { self.job.is_cancelled() } else { !self.job.is_claimed() }
    }
}

struct Job<F>(Option<F>);

impl<F> Unpin for Job<F> {}

impl<T, F: FnOnce() -> T> Future for Job<F> {
    type Output = T;

    fn poll(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<T> {
        self.0.take().map_or(Poll::Pending, |job| Poll::Ready(job()))
    }
}

impl fmt::Debug for Blio {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Blio").field("is_abandoned", &self.is_abandoned()).finish()
    }
}
