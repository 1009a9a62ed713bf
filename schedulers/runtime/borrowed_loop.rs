//! Loops that run on the OS thread of whoever calls `block_on`, and keep their threads in between.

use super::super::policies::must_stay;
use super::super::workers::{PausedWorkers, Remote};
use super::Handle;
use super::launch::MakeLayer;
use super::shared::Shared;
use super::team::Team;
use super::worker_loop::{Leftovers, WorkerLoop};
use std::collections::VecDeque;
use std::sync::Arc;
use unspool::trace::{Layer, Policy, Thread};

/// Hides the types of a [`Paused`] loop. Dropping it drops its threads.
pub(super) trait BorrowedLoop: Send {
    /// Runs its threads and `arrivals` until `team` stops.
    fn run(&mut self, team: &Arc<Team>, arrivals: Vec<Thread>);

    /// Whether it may hold threads that were forked on the last OS thread to run it, and pinned.
    fn may_have_pinned(&self) -> bool;

    /// Takes out the threads that cannot move. It wakes all the others early.
    fn take_pinned(&mut self) -> Vec<Thread>;

    fn take_all(&mut self) -> Vec<Thread>;
}

pub(super) struct Paused<P, L> {
    handle: Handle,
    /// `None` after a panic.
    leftovers: Option<Leftovers<P>>,
    /// A layer need not be `Send`, so each run has a new one.
    make_layer: MakeLayer<L>,
    /// `None` only while it is dropped.
    workers: Option<PausedWorkers>,
}

impl<P: Policy, L: Layer> Paused<P, L> {
    pub(super) fn new(
        runtime: &Shared,
        remote: &Remote,
        policy: P,
        make_layer: MakeLayer<L>,
    ) -> Self {
        let (handle, common) = (runtime.handle.clone(), runtime.common.clone());
        let workers =
            PausedWorkers::new(remote.clone(), common, handle.entrance(), handle.starter());
        Self { handle, leftovers: Some(Leftovers::new(policy)), make_layer, workers: Some(workers) }
    }

    fn parts(&mut self) -> (&mut Leftovers<P>, &mut PausedWorkers) {
        let parts = self.leftovers.as_mut().zip(self.workers.as_mut());
        parts.expect("a loop that has panicked is dropped")
    }
}

impl<P: Policy, L: Layer> BorrowedLoop for Paused<P, L> {
    fn run(&mut self, team: &Arc<Team>, arrivals: Vec<Thread>) {
        let parts = self.leftovers.take().zip(self.workers.as_mut());
        let (leftovers, workers) = parts.expect("a loop that has panicked is dropped");
        let layer = (self.make_layer)();
        self.leftovers = Some(self.handle.enter_loop(|| {
            workers.resume(|workers| WorkerLoop::resume(team, workers, leftovers, layer, arrivals))
        }));
    }

    fn may_have_pinned(&self) -> bool {
        self.leftovers.as_ref().is_some_and(|leftovers| leftovers.may_have_pinned)
    }

    fn take_pinned(&mut self) -> Vec<Thread> {
        let (pinned, movable): (Vec<_>, Vec<_>) = self.take_all().into_iter().partition(must_stay);
        movable.into_iter().for_each(|thread| self.parts().0.policy.push(thread));
        pinned
    }

    fn take_all(&mut self) -> Vec<Thread> {
        let (Leftovers { policy, may_have_pinned, .. }, workers) = self.parts();
        *may_have_pinned = false;
        let pop = || policy.pop().inspect(|_| policy.end_turn());
        let mut all: VecDeque<Thread> = std::iter::from_fn(pop).collect();
        workers.evict(&mut all);
        all.into()
    }
}

impl<P, L> Drop for Paused<P, L> {
    fn drop(&mut self) {
        let (leftovers, workers) = (self.leftovers.take(), self.workers.take());
        self.handle.enter_loop(|| workers.map(|mut workers| workers.resume(|_| drop(leftovers))));
    }
}

/// The policy of a caller of `block_on` that is not a worker: it gives away all that can move.
pub(super) struct PinnedOnly {
    queue: VecDeque<Thread>,
    handle: Handle,
}

impl PinnedOnly {
    pub(super) fn new(handle: Handle) -> Self {
        Self { queue: VecDeque::new(), handle }
    }
}

impl Policy for PinnedOnly {
    fn push(&mut self, thread: Thread) {
        if must_stay(&thread) { self.queue.push_back(thread) } else { self.handle.send(thread) }
    }

    fn pop(&mut self) -> Option<Thread> {
        self.queue.pop_front()
    }

    fn len(&self) -> usize {
        self.queue.len()
    }
}
