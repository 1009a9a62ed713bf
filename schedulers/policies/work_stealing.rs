use super::RoundRobin;
use crossbeam_deque::{Stealer, Worker};
use std::sync::Arc;
use unspool::trace::{Policy, Thread};

/// The most threads that one theft takes, so that it ends soon.
const MAX_THEFT: usize = 4096;

/// Round-robin on each worker, and an idle worker takes half of a busy one's queue. The default.
#[derive(Debug)]
pub struct WorkStealing(Queue);

#[derive(Debug)]
enum Queue {
    /// With nobody to steal, a switch needs no atomic operation.
    Alone(RoundRobin),
    InTeam {
        own: Worker<Thread>,
        all: Arc<[Stealer<Thread>]>,
    },
}

impl WorkStealing {
    /// One policy for each of `count` workers, which steal from each other.
    pub fn for_workers(count: usize) -> Vec<Self> {
        if count == 1 {
            return vec![Self(Queue::Alone(RoundRobin::default()))];
        }
        let queues: Vec<Worker<Thread>> = (0..count).map(|_| Worker::new_fifo()).collect();
        let all: Arc<[_]> = queues.iter().map(Worker::stealer).collect();
        queues.into_iter().map(|own| Self(Queue::InTeam { own, all: Arc::clone(&all) })).collect()
    }
}

impl Policy for WorkStealing {
    #[inline(always)]
    fn push(&mut self, thread: Thread) {
        match &mut self.0 {
            Queue::Alone(queue) => queue.push(thread),
            Queue::InTeam { own, .. } => own.push(thread),
        }
    }

    #[inline(always)]
    fn pop(&mut self) -> Option<Thread> {
        match &mut self.0 {
            Queue::Alone(queue) => queue.pop(),
            Queue::InTeam { own, .. } => own.pop(),
        }
    }

    #[inline]
    fn len(&self) -> usize {
        match &self.0 {
            Queue::Alone(queue) => queue.len(),
            Queue::InTeam { own, .. } => own.len(),
        }
    }

    fn is_shared(&self) -> bool {
        matches!(self.0, Queue::InTeam { .. })
    }

    fn steal(&mut self, victim: usize) -> bool {
        let Queue::InTeam { own, all } = &self.0 else { return false };
        // A theft fails if the victim pops meanwhile, so each retry copies less and ends sooner.
        std::iter::successors(Some(MAX_THEFT), |limit| (*limit > 1).then_some(limit / 2))
            .map(|limit| all[victim].steal_batch_with_limit(own, limit))
            .find(|theft| !theft.is_retry())
            .is_some_and(|theft| theft.is_success())
    }
}
