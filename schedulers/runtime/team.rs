//! What the loops of one run know about each other.

use super::super::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use super::super::workers::{Inbox, Remote, WorkersHandle};
use super::hooks::Hooks;
use super::rest::Rest;
use std::sync::{Arc, OnceLock};
use std::task::Wake;
use unspool::trace::{Thread, WorkerInfo};

pub(super) struct Team {
    pub(super) members: Vec<Member>,
    pub(super) rest: Rest,
    pub(super) hooks: Hooks,
    /// The blocked loops whose job a substitute does.
    pub(super) stands_in_for: Vec<Remote>,
    /// What layers are told is the first member's index. A guest's comes after the workers'.
    first_index: usize,
    io_threads: Vec<Remote>,
    /// Followed by a nudge of every inbox, whose lock publishes it to a worker that would sleep.
    is_stopping: AtomicBool,
}

/// Its atomics are hints, each written by its own worker alone.
#[repr(align(128))]
pub(super) struct Member {
    pub(super) remote: Remote,
    pub(super) os_thread: OnceLock<std::thread::ThreadId>,
    /// Changes between strides, so it stands still while the worker is stuck in a step.
    pub(super) pulse: AtomicU32,
    /// The worker has been busy for a while, and has threads waiting.
    pub(super) has_backlog: AtomicBool,
}

/// Stops the team when it is dropped.
pub(super) struct StopOnDrop(Arc<Team>);

impl Team {
    pub(super) fn new(workers: &[Remote], io_threads: &[Remote], hooks: Hooks) -> Self {
        let member = |remote: &Remote| Member {
            remote: remote.clone(),
            os_thread: OnceLock::new(),
            pulse: AtomicU32::new(0),
            has_backlog: AtomicBool::new(false),
        };
        let members: Vec<Member> = workers.iter().map(member).collect();
        let (rest, io_threads) = (Rest::new(members.len()), io_threads.to_vec());
        Self {
            members,
            rest,
            hooks,
            stands_in_for: Vec::new(),
            first_index: 0,
            io_threads,
            is_stopping: AtomicBool::new(false),
        }
    }

    /// The one loop of a caller of `block_on` that is not a worker, or of a substitute.
    pub(super) fn of_guest(remote: &Remote, index: usize, stands_in_for: &[Remote]) -> Self {
        Self {
            first_index: index,
            stands_in_for: stands_in_for.to_vec(),
            ..Self::new(std::slice::from_ref(remote), &[], Hooks::default())
        }
    }

    pub(super) fn is_guest(&self) -> bool {
        self.first_index > 0
    }

    pub(super) fn describe(&self, worker: usize) -> WorkerInfo {
        let handle = WorkersHandle::new(&self.members[worker].remote.inbox);
        WorkerInfo::new(
            self.first_index + worker,
            self.first_index + self.members.len(),
            handle.waker(),
        )
    }

    pub(super) fn stop(&self) {
        self.is_stopping.store(true, Relaxed);
        let workers = self.members.iter().map(|member| &member.remote);
        workers.chain(&self.io_threads).for_each(|remote| remote.inbox.nudge());
    }

    pub(super) fn stop_on_drop(self: &Arc<Self>) -> StopOnDrop {
        StopOnDrop(Arc::clone(self))
    }

    #[inline]
    pub(super) fn is_stopping(&self) -> bool {
        self.is_stopping.load(Relaxed)
    }

    #[inline]
    pub(super) fn inbox(&self, worker: usize) -> &Inbox<Thread> {
        &self.members[worker].remote.inbox
    }

    #[inline]
    pub(super) fn nudge(&self, worker: Option<usize>) {
        if let Some(worker) = worker {
            self.inbox(worker).nudge();
        }
    }

    /// The other workers, each starting with its neighbour so that thieves spread out.
    pub(super) fn others(&self, worker: usize) -> impl Iterator<Item = usize> + use<> {
        (worker + 1..self.members.len()).chain(0..worker)
    }
}

impl Drop for StopOnDrop {
    fn drop(&mut self) {
        self.0.stop();
    }
}

/// A team is a waker that stops every loop.
impl Wake for Team {
    fn wake(self: Arc<Self>) {
        self.stop();
    }
}
