use super::super::super::stopwatch::Stopwatch;
use super::super::super::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use super::probe::Probe;
use super::record::{Awaited, Record};
use super::stats::Counters;
use super::{Inspector, ThreadState};
use std::fmt;
use std::sync::Arc;
use unspool::trace::{Layer, Request, Thread, ThreadId, Trace, Verdict, WorkerInfo};

const NOBODY: usize = usize::MAX;

/// An [`Inspector`]'s layer on one worker.
pub struct InspectingLayer {
    inspector: Inspector,
    desk: Arc<Desk>,
    stopwatch: Stopwatch,
    /// When the step under way began, or the last one ended.
    time: i64,
    /// Whether steps follow one another at once, as a simulator's never do.
    is_in_stride: bool,
    is_timing: bool,
}

/// What others may read of one layer, which alone writes it.
pub(super) struct Desk {
    pub(super) worker: usize,
    pub(super) counters: Counters,
    /// The key of the thread that is being forced. It is a hint: the thread's record has the facts.
    running: AtomicUsize,
}

impl Desk {
    pub(super) fn new(worker: usize) -> Self {
        Self { worker, counters: Counters::default(), running: AtomicUsize::new(NOBODY) }
    }

    pub(super) fn running(&self) -> Option<usize> {
        Some(self.running.load(Relaxed)).filter(|key| *key != NOBODY)
    }
}

impl InspectingLayer {
    pub(super) fn new(inspector: Inspector) -> Self {
        let stopwatch = Stopwatch::new(unspool::world::now, inspector.0.registry.epoch);
        let desk = inspector.desk(0);
        Self { inspector, desk, stopwatch, time: 0, is_in_stride: false, is_timing: false }
    }

    #[inline]
    fn begin(&mut self, thread: &mut Thread) {
        if thread.tag::<Probe>().is_none() {
            self.inspector.number_of(thread);
        }
        // A thread that has ended may have nodes left, and no tags.
        let Some(Probe(slot)) = thread.tag() else { return };
        let (now, is_step) = (self.time, !thread.has_nodes_left());
        let delay = slot.with(|record| {
            // A thread that was woken before it could park has been ready since its last node.
            let delay = record.age(now);
            if is_step {
                record.start_step();
            }
            record.enter(ThreadState::Running, now);
            delay
        });
        if let Some(delay) = delay.filter(|_| is_step) {
            self.desk.counters.count_step(delay);
        }
        self.desk.running.store(slot.key(), Relaxed);
        self.is_timing = true;
    }
}

impl Layer for InspectingLayer {
    fn start(&mut self, worker: &WorkerInfo) {
        if self.desk.worker != worker.index() {
            self.desk = self.inspector.desk(worker.index());
        }
    }

    #[inline(always)]
    fn wants_calls(&self) -> bool {
        false
    }

    fn before_step(&mut self, thread: &mut Thread) {
        (self.time, self.is_in_stride) = (self.stopwatch.read_exactly(), false);
        self.begin(thread);
    }

    fn before_next_step(&mut self, thread: &mut Thread) {
        self.is_in_stride = true;
        self.begin(thread);
    }

    fn on_node(&mut self, _: ThreadId, node: &mut Trace) -> Verdict {
        let now =
            if self.is_in_stride { self.stopwatch.read() } else { self.stopwatch.read_exactly() };
        let took = now.abs_diff(std::mem::replace(&mut self.time, now));
        self.desk.running.store(NOBODY, Relaxed);
        self.desk
            .counters
            .count_node(node, if std::mem::take(&mut self.is_timing) { took } else { 0 });
        let operation = if let Trace::Aio(operation, _) = node { operation.name() } else { "" };
        let probe = match &*node {
            Trace::Detach(step) => step.tag(),
            node => node.thread().and_then(Thread::tag),
        };
        if let Some(Probe(slot)) = probe {
            slot.with(|record| {
                let state = note_node(record, node, operation);
                record.enter(state, now);
            });
        }
        if let Trace::Fork(child, _) = node
            && let Some(Probe(slot)) = child.tag()
        {
            slot.with(|record| record.since = now);
        }
        Verdict::Pass
    }
}

/// Returns the state that the node leaves its thread in. `operation` is the name of an `Aio` node's.
#[inline]
fn note_node(record: &mut Record, node: &Trace, operation: &'static str) -> ThreadState {
    let Some(rest) = node.thread() else { return ThreadState::Detached };
    record.read_labels(rest);
    match node {
        Trace::Fork(..) | Trace::Yield(_) | Trace::Nbio(_) => return ThreadState::Ready,
        Trace::Wait(wait, _) => wait.requests().iter().for_each(|it| record.add_wait(awaited(it))),
        Trace::Blio(job, _) => record.add_wait(Awaited::Job(job.name())),
        Trace::Aio(..) => record.add_wait(Awaited::Operation(operation)),
        Trace::Call(call, _) => record.add_wait(Awaited::Call(call.name())),
        _ => {}
    }
    if rest.has_nodes_left() { ThreadState::Ready } else { ThreadState::Waiting }
}

fn awaited(request: &Request) -> Awaited {
    match request {
        Request::Ready(ready) => Awaited::Source(ready.interest(), Arc::downgrade(ready.source())),
        Request::Deadline(_) => Awaited::Deadline,
        #[allow(unreachable_patterns, reason = "reachable when compiled as an outside crate")]
        _ => Awaited::Others,
    }
}

/// For a layer that goes in the middle of a step, with a panic.
impl Drop for InspectingLayer {
    fn drop(&mut self) {
        self.desk.running.store(NOBODY, Relaxed);
    }
}

impl fmt::Debug for InspectingLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("InspectingLayer").field("worker", &self.desk.worker).finish_non_exhaustive()
    }
}
