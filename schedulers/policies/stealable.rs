use super::super::sync::{Mutex, MutexGuard, lock};
use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;
use unspool::trace::{Policy, Thread, WorkerInfo};

/// The most threads that one theft takes, so that the victim is not locked out for long.
const MAX_THEFT: usize = 256;

/// Puts each worker's unshared policy behind a lock, so that idle workers can take from it.
///
/// A thief pops half of the victim's threads, so it gets those that the policy ranks first. Without
/// this, threads that are queued behind a long step have to wait for it.
///
/// ```
/// use unspool::schedulers::policies::{Prioritized, Stealable};
///
/// let policies = |count| Stealable::for_workers(count, || Prioritized::default().aging(100));
/// let runtime = unspool::Runtime::builder().policies(policies).build()?;
/// # std::io::Result::Ok(())
/// ```
pub struct Stealable<P> {
    all: Arc<[Padded<P>]>,
    index: usize,
    /// Of the thread that was popped last, so that asking takes no lock.
    may_start_in_line: bool,
}

#[repr(align(128))]
struct Padded<P>(Mutex<Queue<P>>);

struct Queue<P> {
    policy: P,
    pinned: usize,
    /// Pinned threads that a thief popped. Pushing them back could keep them from ever running.
    passed_over: VecDeque<Thread>,
    /// They take every other turn.
    is_their_turn: bool,
}

impl<P: Policy> Stealable<P> {
    /// One policy from `make` for each of `count` workers.
    pub fn for_workers(count: usize, make: impl Fn() -> P) -> Vec<Self> {
        let queue = |_| {
            Padded(Mutex::new(Queue {
                policy: make(),
                pinned: 0,
                passed_over: VecDeque::new(),
                is_their_turn: false,
            }))
        };
        let all: Arc<[_]> = (0..count).map(queue).collect();
        (0..count)
            .map(|index| Self { all: Arc::clone(&all), index, may_start_in_line: false })
            .collect()
    }

    #[inline]
    fn own(&self) -> MutexGuard<'_, Queue<P>> {
        lock(&self.all[self.index].0)
    }
}

impl<P: Policy> Queue<P> {
    fn surplus(&self) -> usize {
        self.policy.surplus().saturating_sub(self.pinned)
    }

    fn take_half(&mut self) -> Vec<Thread> {
        let wanted = self.surplus().div_ceil(2).min(MAX_THEFT);
        let mut taken = Vec::new();
        while taken.len() < wanted
            && let Some(thread) = self.policy.pop()
        {
            if thread.pinned_to().is_some() {
                self.pinned -= 1;
                self.passed_over.push_back(thread);
            } else {
                taken.push(thread);
            }
        }
        taken
    }
}

impl<P: Policy> Policy for Stealable<P> {
    #[inline]
    fn push(&mut self, thread: Thread) {
        let mut own = self.own();
        own.pinned += usize::from(thread.pinned_to().is_some());
        own.policy.push(thread);
    }

    #[inline]
    fn pop(&mut self) -> Option<Thread> {
        let mut own = lock(&self.all[self.index].0);
        own.is_their_turn =
            !own.passed_over.is_empty() && (!own.is_their_turn || own.policy.len() == 0);
        let popped = (!own.is_their_turn).then(|| own.policy.pop()).flatten();
        own.pinned -= usize::from(popped.as_ref().is_some_and(|it| it.pinned_to().is_some()));
        let thread = popped.or_else(|| own.passed_over.pop_front())?;
        self.may_start_in_line = own.policy.may_start_in_line(&thread);
        Some(thread)
    }

    fn len(&self) -> usize {
        let own = self.own();
        own.policy.len() + own.passed_over.len()
    }

    fn start(&mut self, worker: &WorkerInfo) {
        self.own().policy.start(worker);
    }

    #[inline]
    fn end_turn(&mut self) {
        self.own().policy.end_turn();
    }

    fn may_run_on(&self, thread: &Thread) -> bool {
        self.own().policy.may_run_on(thread)
    }

    #[inline]
    fn may_start_in_line(&self, _: &Thread) -> bool {
        self.may_start_in_line
    }

    fn surplus(&self) -> usize {
        self.own().surplus()
    }

    fn budget(&self) -> usize {
        self.own().policy.budget()
    }

    fn is_shared(&self) -> bool {
        true
    }

    fn keeps_pinned(&self) -> bool {
        true
    }

    fn steal(&mut self, victim: usize) -> bool {
        let taken = lock(&self.all[victim].0).take_half();
        let has_any = !taken.is_empty();
        let mut own = self.own();
        taken.into_iter().for_each(|thread| own.policy.push(thread));
        has_any
    }
}

impl<P> fmt::Debug for Stealable<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stealable").field("index", &self.index).finish_non_exhaustive()
    }
}
