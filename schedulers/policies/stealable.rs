use super::super::sync::atomic::{AtomicI64, Ordering::Relaxed};
use super::super::sync::{Mutex, SpinLock, lock};
use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;
use unspool::trace::{Policy, Thread, WorkerInfo};

/// The most threads that one theft takes, so that the victim is not locked out for long.
const MAX_THEFT: usize = 256;
/// A worker evens out its equally urgent threads with another's once in this many yields.
const YIELDS_PER_LOOK: u32 = 61;
/// What a worker shows whose policy gives no urgency.
const NO_URGENCY: i64 = i64::MIN;

/// Puts each worker's unshared policy behind a lock, so that other workers can take from it. With one
/// worker, pushing and popping take no lock.
///
/// An idle worker takes half of another's threads: those that the policy ranks first. Without this,
/// threads that are queued behind a long step have to wait for it.
///
/// If the policy tells its [urgency](Policy::urgency), its order holds across workers too. Before each
/// turn a busy worker looks at one other, and takes a thread that is more urgent than all of its own.
/// One whose threads keep yielding also takes equally urgent ones, now and then, from a worker that has more.
///
/// ```
/// use unspool::schedulers::policies::{Prioritized, Stealable};
///
/// let policies = |count| Stealable::for_workers(count, || Prioritized::default().aging(100));
/// let runtime = unspool::Runtime::builder().policies(policies).build()?;
/// # std::io::Result::Ok(())
/// ```
pub struct Stealable<P> {
    role: Role<P>,
    /// Of the thread that was popped last, so that asking takes no lock.
    may_start_in_line: bool,
}

enum Role<P> {
    /// The lock keeps this `Sync` whatever the policy is. No other worker ever takes it.
    Alone(SpinLock<P>),
    Member(Member<P>),
}

struct Member<P> {
    all: Arc<[Worker<P>]>,
    index: usize,
    /// The worker whose urgency it looked at last.
    watched: usize,
    yields: u32,
}

struct Worker<P> {
    queue: Padded<Mutex<Queue<P>>>,
    /// A hint. It is written under the lock, and only when it changes.
    urgency: Padded<AtomicI64>,
}

#[repr(align(128))]
struct Padded<T>(T);

struct Queue<P> {
    policy: P,
    pinned: usize,
    /// Pinned threads that a thief popped. Pushing them back could keep them from ever running.
    passed_over: VecDeque<Thread>,
    /// Those threads take every other turn.
    is_their_turn: bool,
}

impl<P: Policy> Stealable<P> {
    /// One policy from `make` for each of `count` workers.
    pub fn for_workers(count: usize, make: impl Fn() -> P) -> Vec<Self> {
        let policies: Vec<P> = std::iter::repeat_with(make).take(count).collect();
        let with_role = |role| Self { role, may_start_in_line: false };
        let policies = match <[P; 1]>::try_from(policies) {
            Ok([only]) => return vec![with_role(Role::Alone(SpinLock::new(only)))],
            Err(several) => several,
        };
        let all: Arc<[_]> = policies.into_iter().map(Worker::new).collect();
        let member = |index| Member { all: Arc::clone(&all), index, watched: index, yields: 0 };
        (0..all.len()).map(|index| with_role(Role::Member(member(index)))).collect()
    }

    /// For calls that add and remove no thread.
    #[inline(always)]
    fn tell(&mut self, tell: impl FnOnce(&mut P)) {
        match &mut self.role {
            Role::Alone(policy) => tell(policy.get_mut()),
            Role::Member(member) => tell(&mut lock(&member.own().queue.0).policy),
        }
    }

    #[inline(always)]
    fn ask<R>(&self, ask: impl FnOnce(&P) -> R, of_queue: impl FnOnce(&Queue<P>, R) -> R) -> R {
        match &self.role {
            Role::Alone(policy) => ask(&policy.lock()),
            Role::Member(member) => {
                let queue = lock(&member.own().queue.0);
                of_queue(&queue, ask(&queue.policy))
            }
        }
    }

    #[inline(always)]
    fn add(&mut self, thread: Thread, push: impl FnOnce(&mut P, Thread)) {
        match &mut self.role {
            Role::Alone(policy) => push(policy.get_mut(), thread),
            Role::Member(member) => member.own().change(|queue| queue.add(thread, push)),
        }
    }

    /// Pops, after ending the turn of the thread that has `yielded`.
    #[inline(always)]
    fn next(&mut self, yielded: Option<Thread>) -> Option<Thread> {
        let (thread, may_start_in_line) = match &mut self.role {
            Role::Alone(policy) => {
                let policy = policy.get_mut();
                let thread = match yielded {
                    Some(yielded) => policy.exchange(yielded),
                    None => policy.pop(),
                }?;
                let may_start_in_line = policy.may_start_in_line(&thread);
                (thread, may_start_in_line)
            }
            Role::Member(member) => member.next(yielded)?,
        };
        self.may_start_in_line = may_start_in_line;
        Some(thread)
    }
}

impl<P: Policy> Member<P> {
    #[inline]
    fn own(&self) -> &Worker<P> {
        &self.all[self.index]
    }

    #[inline(never)]
    fn next(&mut self, yielded: Option<Thread>) -> Option<(Thread, bool)> {
        let after = |worker: usize| if worker + 1 == self.all.len() { 0 } else { worker + 1 };
        let watched = after(self.watched);
        self.watched = if watched == self.index { after(watched) } else { watched };
        self.yields = (self.yields + u32::from(yielded.is_some())) % YIELDS_PER_LOOK;
        let evens_out = yielded.is_some() && self.yields == 0;
        let other = &self.all[self.watched];
        let outranked = self.own().change(|own| {
            if let Some(yielded) = yielded {
                own.add(yielded, P::push);
                own.policy.end_turn();
            }
            let (ours, theirs) = (own.urgency(), other.urgency.0.load(Relaxed));
            let is_level = evens_out && theirs == ours.0 && theirs != NO_URGENCY;
            // A worker that has nothing looks at its own sockets first, and steals as any thief does.
            if (theirs > ours.0 || is_level) && own.policy.len() > 0 {
                return Err(ours);
            }
            Ok(own.pop())
        });
        outranked.unwrap_or_else(|ours| {
            // The victim's count leaves out the thread that it is running, so it has two more than we do.
            let taken = other.change(|victim| (victim.urgency() > ours).then(|| victim.take())?);
            // Through the policy, so that what it holds already does not starve.
            self.own().change(|own| {
                taken.into_iter().for_each(|thread| own.add(thread, P::push));
                own.pop()
            })
        })
    }
}

impl<P: Policy> Worker<P> {
    fn new(policy: P) -> Self {
        let queue = Queue { policy, pinned: 0, passed_over: VecDeque::new(), is_their_turn: false };
        Self { queue: Padded(Mutex::new(queue)), urgency: Padded(AtomicI64::new(NO_URGENCY)) }
    }

    #[inline]
    fn change<R>(&self, change: impl FnOnce(&mut Queue<P>) -> R) -> R {
        let mut queue = lock(&self.queue.0);
        let result = change(&mut queue);
        let (Padded(shown), urgency) = (&self.urgency, queue.urgency().0);
        if shown.load(Relaxed) != urgency {
            shown.store(urgency, Relaxed);
        }
        result
    }
}

impl<P: Policy> Queue<P> {
    #[inline]
    fn urgency(&self) -> (i64, usize) {
        self.policy.urgency().unwrap_or((NO_URGENCY, 0))
    }

    #[inline]
    fn add(&mut self, thread: Thread, push: impl FnOnce(&mut P, Thread)) {
        self.pinned += usize::from(thread.pinned_to().is_some());
        push(&mut self.policy, thread);
    }

    /// Also gives whether the thread may start in line.
    #[inline]
    fn pop(&mut self) -> Option<(Thread, bool)> {
        self.is_their_turn =
            !self.passed_over.is_empty() && (!self.is_their_turn || self.policy.len() == 0);
        let popped = (!self.is_their_turn).then(|| self.policy.pop()).flatten();
        self.pinned -= usize::from(popped.as_ref().is_some_and(|it| it.pinned_to().is_some()));
        let thread = popped.or_else(|| self.passed_over.pop_front())?;
        let may_start_in_line = self.policy.may_start_in_line(&thread);
        Some((thread, may_start_in_line))
    }

    fn take(&mut self) -> Option<Thread> {
        loop {
            let thread = self.policy.pop_for_thief()?;
            if thread.pinned_to().is_none() {
                return Some(thread);
            }
            self.pinned -= 1;
            self.passed_over.push_back(thread);
        }
    }

    fn take_half(&mut self) -> Vec<Thread> {
        let wanted = self.policy.surplus().saturating_sub(self.pinned).div_ceil(2).min(MAX_THEFT);
        std::iter::from_fn(|| self.take()).take(wanted).collect()
    }
}

impl<P: Policy> Policy for Stealable<P> {
    #[inline]
    fn push(&mut self, thread: Thread) {
        self.add(thread, P::push);
    }

    #[inline]
    fn push_after_event(&mut self, thread: Thread) {
        self.add(thread, P::push_after_event);
    }

    #[inline]
    fn pop(&mut self) -> Option<Thread> {
        self.next(None)
    }

    #[inline(always)]
    fn exchange(&mut self, thread: Thread) -> Option<Thread> {
        self.next(Some(thread))
    }

    fn len(&self) -> usize {
        self.ask(P::len, |queue, len| len + queue.passed_over.len())
    }

    fn start(&mut self, worker: &WorkerInfo) {
        self.tell(|policy| policy.start(worker));
    }

    #[inline]
    fn before_wait(&mut self, thread: &mut Thread) {
        self.tell(|policy| policy.before_wait(thread));
    }

    #[inline]
    fn end_turn(&mut self) {
        self.tell(P::end_turn);
    }

    fn may_run_on(&self, thread: &Thread) -> bool {
        self.ask(|policy| policy.may_run_on(thread), |_, may| may)
    }

    #[inline]
    fn may_start_in_line(&self, _: &Thread) -> bool {
        self.may_start_in_line
    }

    fn surplus(&self) -> usize {
        self.ask(P::surplus, |queue, surplus| surplus.saturating_sub(queue.pinned))
    }

    fn budget(&self) -> usize {
        self.ask(P::budget, |_, budget| budget)
    }

    fn is_shared(&self) -> bool {
        true
    }

    fn keeps_pinned(&self) -> bool {
        true
    }

    fn steal(&mut self, victim: usize) -> bool {
        let Role::Member(member) = &self.role else { return false };
        let taken = member.all[victim].change(Queue::take_half);
        let has_any = !taken.is_empty();
        member.own().change(|own| taken.into_iter().for_each(|thread| own.add(thread, P::push)));
        has_any
    }
}

impl<P> fmt::Debug for Stealable<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let index = if let Role::Member(member) = &self.role { member.index } else { 0 };
        f.debug_struct("Stealable").field("index", &index).finish_non_exhaustive()
    }
}
