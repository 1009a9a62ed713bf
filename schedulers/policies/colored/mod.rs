//! Colours, from libasync-mp.
//!
//! A colour that has any step queued or running has one *baton*. The step that holds it is in some
//! worker's run queue, or is running; the others wait in the colour's lane, in order. So whatever is
//! in a run queue is eligible, and stealing it moves the whole colour.

mod cell;
mod color;
mod lanes;
mod run_queue;

pub use cell::ColorCell;
pub use color::Color;

use super::super::sync::{SpinGuard, SpinLock};
use color::TURN;
use lanes::Lanes;
use run_queue::{RunQueue, Step};
use std::fmt;
use std::sync::{Arc, OnceLock};
use std::task::Waker;
use unspool::trace::{Policy, Thread, WorkerInfo};

/// Prime, so that colours made of addresses or descriptors spread out.
const SHARDS: usize = 61;

/// Never runs two steps of one [`Color`] at once, and runs them in the order in which they were
/// queued. Different colours run in parallel.
///
/// Threads without a colour have zero, so a program that knows nothing of colours runs as if on one
/// core, and is made parallel a piece at a time.
///
/// Each worker has a queue of the colours that are eligible, with [hops](Color::run) ahead of the
/// rest. Among the first [eight](Self::window) it takes the highest
/// [`Priority`](super::Priority), with one point more for the colour that it ran last, and the first
/// of equals. A colour stays on its worker while it has steps queued, unless an idle worker takes
/// it. So that nothing starves, the head of either part of the queue is passed over at most 16
/// times.
///
/// [Detached](unspool::detach) steps and blocking jobs run on the pool, in no colour.
///
/// ```
/// use unspool::schedulers::policies::{Color, Colored};
///
/// let runtime = unspool::Runtime::builder().policies(Colored::for_workers).build()?;
/// runtime.run(async {
///     for client in 1..=2 {
///         unspool::fork(async { /* this client's work */ }).tagged(Color(client)).await;
///     }
/// });
/// # std::io::Result::Ok(())
/// ```
pub struct Colored {
    shared: Arc<Shared>,
    index: usize,
    running: Option<Color>,
}

struct Shared {
    lanes: [Shard; SHARDS],
    workers: Box<[Worker]>,
}

#[derive(Default)]
#[repr(align(64))]
struct Shard(SpinLock<Lanes>);

#[derive(Default)]
#[repr(align(128))]
struct Worker {
    queue: SpinLock<RunQueue>,
    waker: OnceLock<Waker>,
}

impl Colored {
    /// One policy for each of `count` workers.
    pub fn for_workers(count: usize) -> Vec<Self> {
        let workers = (0..count).map(|_| Worker::default()).collect();
        let shared = Arc::new(Shared { lanes: std::array::from_fn(|_| Shard::default()), workers });
        let policy = |index| Self { shared: shared.clone(), index, running: None };
        (0..count).map(policy).collect()
    }

    /// Sets how many eligible steps are compared: at least one.
    #[must_use]
    pub fn window(self, steps: usize) -> Self {
        self.queue(self.index).window = steps.max(1);
        self
    }

    fn lanes(&self, color: Color) -> SpinGuard<'_, Lanes> {
        self.shared.lanes[color.0 as usize % SHARDS].0.lock()
    }

    fn queue(&self, worker: usize) -> SpinGuard<'_, RunQueue> {
        self.shared.workers[worker].queue.lock()
    }

    #[inline]
    fn start_turn(&mut self, step: Option<Step>) -> Option<Thread> {
        self.running = step.as_ref().map(|step| step.color);
        TURN.set(step.as_ref().map(|step| (step.thread.id(), step.color)));
        step.map(|step| step.thread)
    }

    /// Queues a step that has the baton: here, unless it is pinned elsewhere.
    fn make_eligible(&self, step: Step) {
        self.wake(self.enqueue(step));
    }

    #[inline]
    fn enqueue(&self, step: Step) -> usize {
        let worker = step.pinned_to.map_or(self.index, usize::from);
        self.queue(worker).push(step);
        worker
    }

    #[inline]
    fn wake(&self, worker: usize) {
        if worker != self.index {
            self.shared.workers[worker].waker.get().inspect(|waker| waker.wake_by_ref());
        }
    }
}

impl Policy for Colored {
    fn push(&mut self, thread: Thread) {
        let step = Step::new(thread, self.index);
        let eligible = self.lanes(step.color).enter(step);
        eligible.into_iter().for_each(|step| self.make_eligible(step));
    }

    fn pop(&mut self) -> Option<Thread> {
        self.end_turn();
        let step = self.queue(self.index).pop();
        self.start_turn(step)
    }

    fn exchange(&mut self, thread: Thread) -> Option<Thread> {
        let step = Step::new(thread, self.index);
        // With nobody waiting for the baton, the thread keeps it.
        if self.running == Some(step.color) && self.lanes(step.color).waiting(step.color) == 0 {
            let mut queue = self.queue(self.index);
            queue.push(step);
            let next = queue.pop();
            drop(queue);
            return self.start_turn(next);
        }
        let eligible = self.lanes(step.color).enter(step);
        eligible.into_iter().for_each(|step| self.make_eligible(step));
        self.pop()
    }

    fn end_turn(&mut self) {
        let Some(color) = self.running.take() else { return };
        TURN.set(None);
        let mut lanes = self.lanes(color);
        // Under the lane's lock, so that a worker that is stopping finds its step in one place or the other.
        let worker = lanes.pass_baton(color).map(|step| self.enqueue(step));
        drop(lanes);
        worker.into_iter().for_each(|worker| self.wake(worker));
    }

    fn may_run_on(&self, thread: &Thread) -> bool {
        self.running == Some(thread.tag().copied().unwrap_or_default())
    }

    fn len(&self) -> usize {
        let waiting = |color| self.lanes(color).waiting(color);
        let eligible = self.queue(self.index).len();
        // With the lane of a parent that is forking, which is what it has to wait behind.
        eligible + self.running.map_or(0, waiting)
    }

    fn start(&mut self, worker: &WorkerInfo) {
        self.shared.workers[self.index].waker.get_or_init(|| worker.waker().clone());
    }

    fn surplus(&self) -> usize {
        self.queue(self.index).movable()
    }

    fn is_shared(&self) -> bool {
        true
    }

    fn keeps_pinned(&self) -> bool {
        true
    }

    fn steal(&mut self, victim: usize) -> bool {
        let taken = self.queue(victim).take_half();
        let has_any = !taken.is_empty();
        taken.into_iter().for_each(|step| self.make_eligible(step));
        has_any
    }
}

/// A pinned thread must be dropped on its own worker, even one that was waiting for its colour.
impl Drop for Colored {
    fn drop(&mut self) {
        let mut pinned: Vec<Step> = Vec::new();
        for Shard(lanes) in &self.shared.lanes {
            pinned.extend(lanes.lock().take_pinned_to(self.index));
        }
        let queued = std::mem::take(&mut *self.queue(self.index));
        drop((pinned, queued));
    }
}

impl fmt::Debug for Colored {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Colored").field("running", &self.running).finish_non_exhaustive()
    }
}
