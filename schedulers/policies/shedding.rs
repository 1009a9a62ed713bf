use super::super::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::Arc;
use std::time::{Duration, Instant};
use unspool::this_thread;
use unspool::trace::{Policy, Tag, Thread, ThreadId, WorkerInfo};

/// Queues the thread, and then runs `work`, or `drop_handler` in its place if a [`Shedding`] policy
/// says that the worker is overloaded. Work that has started is never shed.
///
/// The handler should be cheap: tell the client, and free what the request holds. Under any other
/// policy this yields once and runs `work`.
///
/// ```
/// use std::time::Duration;
/// use unspool::schedulers::policies::{Shedding, sheddable};
///
/// let limit = |policy| Shedding::new(policy).max_depth(100).max_delay(Duration::from_secs(10));
/// let runtime = unspool::Runtime::builder().map_policy(limit).build()?;
/// assert_eq!(runtime.run(sheddable(async { 200 }, async { 503 })), 200);
/// # std::io::Result::Ok(())
/// ```
pub async fn sheddable<T>(
    work: impl IntoFuture<Output = T>,
    drop_handler: impl IntoFuture<Output = T>,
) -> T {
    if is_shed().await {
        drop(work);
        drop_handler.await
    } else {
        drop(drop_handler);
        work.await
    }
}

async fn is_shed() -> bool {
    /// Branches of one thread that ask in one step share a round, and so its answer.
    struct Asking(Option<ThreadId>, u64);

    impl Asking {
        fn answer(&self) -> bool {
            // A scheduler may drop this within another thread's step.
            let is_own = self.0 == this_thread::id();
            is_own && this_thread::with_tag(|it: &mut Admission| it.answer(self.1)) == Some(true)
        }
    }

    impl Drop for Asking {
        fn drop(&mut self) {
            self.answer();
        }
    }

    let round = this_thread::with_tag(Admission::ask).unwrap_or_else(|| {
        this_thread::set_tag(Admission { round: 0, stage: Stage::Asked, is_shed: [false; 2] });
        0
    });
    let asking = Asking(this_thread::id(), round);
    unspool::yield_now().await;
    asking.answer()
}

/// The tag of a thread that has asked to start sheddable work.
struct Admission {
    round: u64,
    stage: Stage,
    /// For the even round and the odd one, since a branch may ask again before another has looked.
    is_shed: [bool; 2],
}

enum Stage {
    Asked,
    Queued(Place),
    Over,
}

impl Tag for Admission {}

impl Admission {
    fn ask(&mut self) -> u64 {
        if !matches!(self.stage, Stage::Asked) {
            (self.round, self.stage) = (self.round + 1, Stage::Asked);
            self.decide(false);
        }
        self.round
    }

    fn decide(&mut self, is_shed: bool) {
        self.is_shed[self.round as usize % 2] = is_shed;
    }

    fn answer(&mut self, round: u64) -> bool {
        if round == self.round {
            self.stage = Stage::Over;
        }
        self.is_shed[round as usize % 2]
    }
}

/// Counts towards a worker's depth until it is dropped, wherever the thread has moved by then.
struct Place {
    depth: Arc<AtomicUsize>,
    since: Instant,
}

impl Drop for Place {
    fn drop(&mut self) {
        self.depth.fetch_sub(1, Relaxed);
    }
}

/// Adds load shedding to a policy: past a depth or a delay, [`sheddable`] work gives way to its drop
/// handler. It has neither limit until one is set, and never changes the policy's order.
///
/// A shared policy that does not [keep](Policy::keeps_pinned) pinned threads never sees them, so
/// their work is not shed.
#[derive(Debug)]
pub struct Shedding<P> {
    policy: P,
    depth: Arc<AtomicUsize>,
    max_depth: usize,
    max_delay: Duration,
    intake: usize,
}

impl<P: Policy> Shedding<P> {
    /// Wraps `policy`.
    pub fn new(policy: P) -> Self {
        Self {
            policy,
            depth: Arc::default(),
            max_depth: usize::MAX,
            max_delay: Duration::MAX,
            intake: 1024,
        }
    }

    /// Sheds work that finds this many pieces of sheddable work waiting on its worker.
    #[must_use]
    pub fn max_depth(self, max_depth: usize) -> Self {
        Self { max_depth, ..self }
    }

    /// Sheds work that has waited longer than this when its turn comes.
    #[must_use]
    pub fn max_delay(self, max_delay: Duration) -> Self {
        Self { max_delay, ..self }
    }

    /// Sets the [budget](Policy::budget) of a turn, in place of the policy's: 1,024 nodes by default.
    ///
    /// It is large so that a thread which takes requests in can keep up with them. Otherwise they queue
    /// in the kernel, where they grow old and nothing can shed them.
    #[must_use]
    pub fn intake(self, nodes: usize) -> Self {
        Self { intake: nodes, ..self }
    }
}

impl<P> Shedding<P> {
    #[inline]
    fn admit(&self, mut thread: Thread) -> Thread {
        if let Some(admission @ Admission { stage: Stage::Asked, .. }) = thread.tag_mut() {
            if self.depth.load(Relaxed) >= self.max_depth {
                admission.decide(true);
                admission.stage = Stage::Over;
            } else {
                self.depth.fetch_add(1, Relaxed);
                let depth = Arc::clone(&self.depth);
                admission.stage = Stage::Queued(Place { depth, since: Instant::now() });
            }
        }
        thread
    }
}

impl<P: Policy> Policy for Shedding<P> {
    #[inline]
    fn push(&mut self, thread: Thread) {
        self.policy.push(self.admit(thread));
    }

    #[inline]
    fn push_after_event(&mut self, thread: Thread) {
        self.policy.push_after_event(self.admit(thread));
    }

    #[inline]
    fn pop(&mut self) -> Option<Thread> {
        let mut thread = self.policy.pop()?;
        if let Some(admission) = thread.tag_mut::<Admission>()
            && let Stage::Queued(place) = &admission.stage
        {
            admission.decide(place.since.elapsed() > self.max_delay);
        }
        Some(thread)
    }

    fn len(&self) -> usize {
        self.policy.len()
    }

    fn start(&mut self, worker: &WorkerInfo) {
        self.policy.start(worker);
    }

    #[inline]
    fn before_wait(&mut self, thread: &mut Thread) {
        self.policy.before_wait(thread);
    }

    #[inline]
    fn end_turn(&mut self) {
        self.policy.end_turn();
    }

    #[inline]
    fn may_run_on(&self, thread: &Thread) -> bool {
        !matches!(thread.tag(), Some(Admission { stage: Stage::Asked, .. }))
            && self.policy.may_run_on(thread)
    }

    fn surplus(&self) -> usize {
        self.policy.surplus()
    }

    fn budget(&self) -> usize {
        self.intake
    }

    fn is_shared(&self) -> bool {
        self.policy.is_shared()
    }

    fn keeps_pinned(&self) -> bool {
        self.policy.keeps_pinned()
    }

    fn urgency(&self) -> Option<(i64, usize)> {
        self.policy.urgency()
    }

    fn pop_for_thief(&mut self) -> Option<Thread> {
        self.policy.pop_for_thief()
    }

    fn steal(&mut self, victim: usize) -> bool {
        self.policy.steal(victim)
    }
}
