//! A step that made several system calls, served to the scheduler one node at a time.

use super::raw::Owner;
use super::step::{Entry, Grant, Step};
use crate::trace::{Aio, Blio, Call, Detach, Nbio, Thread, Trace, Wait};
use std::collections::VecDeque;
use std::io;

/// A node without its continuation.
pub(crate) enum Asked {
    Fork(Thread),
    Blio(Blio),
    Aio(Aio),
    Call(Call),
    Wait(Wait),
    Nbio,
    Yield,
}

impl Asked {
    /// Whether a scheduler would skip it, because its future has been dropped.
    pub(crate) fn is_abandoned(&self) -> bool {
        match self {
            Self::Blio(job) => job.is_abandoned(),
            Self::Aio(operation) => operation.is_abandoned(),
            _ => false,
        }
    }

    #[inline]
    pub(crate) fn into_node(self, rest: Thread) -> Trace {
        match self {
            Self::Fork(child) => Trace::Fork(child, rest),
            Self::Blio(job) => Trace::Blio(job, rest),
            Self::Aio(operation) => Trace::Aio(operation, rest),
            Self::Call(call) => Trace::Call(call, rest),
            Self::Wait(wait) => Trace::Wait(wait, rest),
            Self::Nbio => Trace::Nbio(Nbio::new(rest)),
            Self::Yield => Trace::Yield(rest),
        }
    }
}

/// A thread with something to give the scheduler before its next step.
pub(crate) struct Backlog {
    address: usize,
    left: Left,
}

enum Left {
    /// The owner is `None` if the thread ended in the step that made the calls.
    Calls(VecDeque<Asked>, Option<Owner>),
    /// For the thread's next step.
    Fault(io::Error, Owner),
    /// From a step that ran detached.
    Node(Trace),
}

impl Backlog {
    fn into_thread(address: usize, left: Left) -> Thread {
        Thread::with_backlog(Box::new(Self { address, left }))
    }

    /// The node of the first of `calls`, whose thread gives the others.
    pub(crate) fn first_node(
        mut calls: VecDeque<Asked>,
        owner: Option<Owner>,
        address: usize,
    ) -> Trace {
        match (calls.pop_front(), owner) {
            (None, None) => Trace::Ret,
            // Only a move to the pool needs no call of its own.
            (None, Some(owner)) => Trace::Detach(Detach::new(owner, Step::take_leftover_fault())),
            (Some(call), Some(owner)) if calls.is_empty() => {
                call.into_node(Thread::with_owner(owner))
            }
            (Some(call), owner) => {
                call.into_node(Self::into_thread(address, Left::Calls(calls, owner)))
            }
        }
    }

    /// An `Nbio` is always a step's last node, so its thread has no backlog yet.
    #[cold]
    pub(crate) fn with_fault(thread: Thread, fault: io::Error) -> Thread {
        thread.into_owner().map_or_else(std::convert::identity, |owner| {
            Self::into_thread(owner.address(), Left::Fault(fault, owner))
        })
    }

    pub(crate) fn with_node(node: Trace, address: usize) -> Thread {
        Self::into_thread(address, Left::Node(node))
    }

    pub(crate) fn address(&self) -> usize {
        self.address
    }

    pub(crate) fn has_nodes(&self) -> bool {
        !matches!(self.left, Left::Fault(..))
    }

    #[cold]
    #[inline(never)]
    pub(crate) fn owner(&self) -> Option<&Owner> {
        match &self.left {
            Left::Calls(_, owner) => owner.as_ref(),
            Left::Fault(_, owner) => Some(owner),
            Left::Node(Trace::Detach(step)) => Some(step.owner()),
            Left::Node(node) => node.thread()?.owner(),
        }
    }

    #[cold]
    #[inline(never)]
    pub(crate) fn owner_mut(&mut self) -> Option<&mut Owner> {
        match &mut self.left {
            Left::Calls(_, owner) => owner.as_mut(),
            Left::Fault(_, owner) => Some(owner),
            Left::Node(Trace::Detach(step)) => Some(step.owner_mut()),
            Left::Node(node) => node.thread_mut()?.owner_mut(),
        }
    }

    #[cold]
    pub(crate) fn next_node(mut self: Box<Self>) -> Trace {
        Step::forget_used();
        // A step may have forked thousands, so the box serves for all but the last.
        if let Left::Calls(calls, _) = &mut self.left
            && calls.len() > 1
            && let Some(call) = calls.pop_front()
        {
            return call.into_node(Thread::with_backlog(self));
        }
        match self.left {
            Left::Calls(calls, owner) => Self::first_node(calls, owner, self.address),
            Left::Fault(fault, owner) => {
                Step::run_aside(owner, Entry { fault: Some(fault), may_block: false }, Grant::NODES)
            }
            Left::Node(node) => node,
        }
    }
}
