use crossbeam_deque::{Stealer, Worker};
use std::sync::Arc;
use unspool::trace::{Policy, Thread};

/// The most threads that one theft takes, so that it ends soon.
const MAX_THEFT: usize = 4096;
/// How many threads that events have woken may go ahead of the others in a row.
const MAX_CREDIT: usize = 64;

/// Round-robin on each worker, and an idle worker takes half of a busy one's queue. The default.
///
/// With several workers, a thread that a socket, a timer or another OS thread has woken does not wait
/// for a whole round of busy threads. Such threads keep their own order, and up to 64 in a row go
/// ahead of the others. Beyond that the two kinds alternate, or share as they would in one queue if
/// that gives the woken ones more. One worker runs every thread strictly in turn.
#[derive(Debug)]
pub struct WorkStealing {
    own: Queues<Worker<Thread>>,
    all: Arc<[Queues<Stealer<Thread>>]>,
    /// Unless this is set, `own.woken` is empty.
    may_have_woken: bool,
    /// How many more of those may go before one of the others.
    credit: usize,
}

#[derive(Debug)]
struct Queues<Q> {
    woken: Q,
    others: Q,
}

impl WorkStealing {
    /// One policy for each of `count` workers, which steal from each other.
    pub fn for_workers(count: usize) -> Vec<Self> {
        let queues = |_| Queues { woken: Worker::new_fifo(), others: Worker::new_fifo() };
        let queues: Vec<_> = (0..count).map(queues).collect();
        let stealers = |own: &Queues<Worker<Thread>>| Queues {
            woken: own.woken.stealer(),
            others: own.others.stealer(),
        };
        let all: Arc<[_]> = queues.iter().map(stealers).collect();
        let policy =
            |own| Self { own, all: all.clone(), may_have_woken: false, credit: MAX_CREDIT };
        queues.into_iter().map(policy).collect()
    }

    #[inline(never)]
    fn pop_either(&mut self) -> Option<Thread> {
        let Queues { woken, others } = &self.own;
        let waiting = others.len();
        if self.credit == 0
            && let Some(thread) = others.pop()
        {
            self.credit = (woken.len() / waiting.max(1)).max(1);
            return Some(thread);
        }
        let thread = woken.pop();
        self.may_have_woken = thread.is_some();
        self.credit = if waiting == 0 { MAX_CREDIT } else { self.credit.saturating_sub(1) };
        thread.or_else(|| self.pop_other())
    }

    #[inline(always)]
    fn pop_other(&mut self) -> Option<Thread> {
        self.credit = MAX_CREDIT.min(self.credit + 1);
        self.own.others.pop()
    }
}

fn steal(victim: &Stealer<Thread>, own: &Worker<Thread>) -> bool {
    // A theft fails if the victim pops meanwhile, so each retry copies less and ends sooner.
    std::iter::successors(Some(MAX_THEFT), |limit| (*limit > 1).then_some(limit / 2))
        .map(|limit| victim.steal_batch_with_limit(own, limit))
        .find(|theft| !theft.is_retry())
        .is_some_and(|theft| theft.is_success())
}

impl Policy for WorkStealing {
    #[inline(always)]
    fn push(&mut self, thread: Thread) {
        self.own.others.push(thread);
    }

    #[inline]
    fn push_after_event(&mut self, thread: Thread) {
        if self.all.len() == 1 {
            return self.push(thread);
        }
        self.may_have_woken = true;
        self.own.woken.push(thread);
    }

    #[inline(always)]
    fn pop(&mut self) -> Option<Thread> {
        if self.may_have_woken { self.pop_either() } else { self.pop_other() }
    }

    #[inline]
    fn len(&self) -> usize {
        self.own.woken.len() + self.own.others.len()
    }

    fn is_shared(&self) -> bool {
        true
    }

    fn steal(&mut self, victim: usize) -> bool {
        let has_woken = steal(&self.all[victim].woken, &self.own.woken);
        self.may_have_woken |= has_woken;
        has_woken | steal(&self.all[victim].others, &self.own.others)
    }
}
