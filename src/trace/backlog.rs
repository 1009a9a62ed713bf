//! A step that made several system calls, served to the scheduler one node at a time.

use super::raw::Owner;
use super::step::Step;
use super::{Blio, Nbio, Thread, Trace, Wait};
use std::collections::VecDeque;
use std::io;

/// A node without its continuation.
pub(super) enum Call {
    Fork(Thread),
    Blio(Blio),
    Wait(Wait),
    Nbio,
    Yield,
}

impl Call {
    #[inline]
    pub(super) fn into_node(self, rest: Thread) -> Trace {
        match self {
            Self::Fork(child) => Trace::Fork(child, rest),
            Self::Blio(job) => Trace::Blio(job, rest),
            Self::Wait(wait) => Trace::Wait(wait, rest),
            Self::Nbio => Trace::Nbio(Nbio::new(rest)),
            Self::Yield => Trace::Yield(rest),
        }
    }
}

/// The calls that come before a thread's next step.
pub(super) struct Backlog {
    calls: VecDeque<Call>,
    /// `None` if the thread ended in the step that made the calls.
    owner: Option<Owner>,
    address: usize,
    /// For the next step.
    fault: Option<io::Error>,
}

impl Backlog {
    pub(super) fn new(calls: VecDeque<Call>, owner: Option<Owner>, address: usize) -> Box<Self> {
        Box::new(Self { calls, owner, address, fault: None })
    }

    /// No calls, but a fault for the thread's next step. An `Nbio` is always a step's last node.
    #[cold]
    pub(super) fn with_fault(thread: Thread, fault: io::Error) -> Thread {
        thread.into_owner().map_or_else(std::convert::identity, |owner| {
            let (address, owner, fault) = (owner.address(), Some(owner), Some(fault));
            Thread::with_backlog(Box::new(Self { calls: VecDeque::new(), owner, address, fault }))
        })
    }

    pub(super) fn address(&self) -> usize {
        self.address
    }

    pub(super) fn owner(&self) -> Option<&Owner> {
        self.owner.as_ref()
    }

    #[cold]
    pub(super) fn next_node(mut self: Box<Self>) -> Trace {
        let Some(call) = self.calls.pop_front() else {
            let Self { owner, fault, .. } = *self;
            return owner.map_or(Trace::Ret, |owner| Step::run_aside(owner, fault));
        };
        let is_last = self.calls.is_empty();
        call.into_node(match self.owner.take_if(|_| is_last) {
            Some(owner) => Thread::with_owner(owner),
            None => Thread::with_backlog(self),
        })
    }
}
