use crossbeam_deque::{Stealer, Worker};
use std::sync::Arc;
use unspool::trace::{Policy, Thread};

/// The most threads that one theft takes, so that it ends soon.
const MAX_THEFT: usize = 4096;

/// Round-robin on each worker, and an idle worker takes half of a busy one's queue. The default.
#[derive(Debug)]
pub struct WorkStealing {
    own: Worker<Thread>,
    all: Arc<[Stealer<Thread>]>,
}

impl WorkStealing {
    /// One policy for each of `count` workers, which steal from each other.
    pub fn for_workers(count: usize) -> Vec<Self> {
        let queues: Vec<Worker<Thread>> = (0..count).map(|_| Worker::new_fifo()).collect();
        let all: Arc<[_]> = queues.iter().map(Worker::stealer).collect();
        queues.into_iter().map(|own| Self { own, all: Arc::clone(&all) }).collect()
    }
}

impl Policy for WorkStealing {
    #[inline(always)]
    fn push(&mut self, thread: Thread) {
        self.own.push(thread);
    }

    #[inline(always)]
    fn pop(&mut self) -> Option<Thread> {
        self.own.pop()
    }

    #[inline]
    fn len(&self) -> usize {
        self.own.len()
    }

    fn is_shared(&self) -> bool {
        true
    }

    fn steal(&mut self, victim: usize) -> bool {
        // A theft fails if the victim pops meanwhile, so each retry copies less and ends sooner.
        std::iter::successors(Some(MAX_THEFT), |limit| (*limit > 1).then_some(limit / 2))
            .map(|limit| self.all[victim].steal_batch_with_limit(&self.own, limit))
            .find(|theft| !theft.is_retry())
            .is_some_and(|theft| theft.is_success())
    }
}
