use super::super::super::sync::{Mutex, lock};
use super::super::Name;
use super::probe::{Awaited, MAX_LISTED, Probe, Record, Status};
use super::{Inspector, ThreadState, WorkerStats};
use std::fmt;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::Instant;
use unspool::trace::{Layer, Request, Thread, ThreadId, Trace, Verdict, WorkerInfo};

/// An [`Inspector`]'s layer on one worker.
pub struct InspectingLayer {
    inspector: Inspector,
    worker: usize,
    desk: Arc<Mutex<Desk>>,
    /// Not the desk's copy, which a worker of another runtime may share.
    running: Option<(Arc<Record>, Instant)>,
}

/// What others may read of one worker.
#[derive(Default)]
pub(super) struct Desk {
    pub(super) stats: WorkerStats,
    /// The thread that is being forced, and since when.
    pub(super) running: Option<(Arc<Record>, Instant)>,
}

impl InspectingLayer {
    pub(super) fn new(inspector: Inspector) -> Self {
        Self { desk: inspector.desk(0), worker: 0, running: None, inspector }
    }
}

impl Layer for InspectingLayer {
    fn start(&mut self, worker: &WorkerInfo) {
        (self.worker, self.desk) = (worker.index(), self.inspector.desk(worker.index()));
    }

    #[inline(always)]
    fn wants_calls(&self) -> bool {
        false
    }

    fn before_step(&mut self, thread: &mut Thread) {
        self.inspector.number_of(thread);
        // A thread that has ended may have nodes left, and no tags.
        let Some(Probe { record, .. }) = thread.tag() else { return };
        let (now, mut status) = (unspool::world::now(), lock(&record.status));
        let mut delay = None;
        if !thread.has_nodes_left() {
            // A thread that was woken before it could park has been ready since its last node.
            delay = Some(now.saturating_duration_since(status.since));
            status.waits.clear();
            status.sources.clear();
            status.steps += 1;
        }
        status.enter(ThreadState::Running, now);
        drop(status);
        let mut desk = lock(&self.desk);
        desk.stats.count_step(delay);
        self.running = Some((Arc::clone(record), now));
        desk.running.clone_from(&self.running);
    }

    fn on_node(&mut self, _: ThreadId, node: &mut Trace) -> Verdict {
        let (now, mut desk) = (unspool::world::now(), lock(&self.desk));
        let running = self.running.take();
        desk.running = None;
        desk.stats.count_node(node, running.as_ref().map(|(_, since)| now - *since));
        drop(desk);
        if let Some((record, _)) = running {
            let mut status = lock(&record.status);
            let state = note_node(&mut status, node);
            status.enter(state, now);
        }
        Verdict::Pass
    }
}

/// Returns the state that the node leaves its thread in.
fn note_node(status: &mut Status, node: &mut Trace) -> ThreadState {
    match node {
        Trace::Detach(_) => return ThreadState::Detached,
        Trace::Wait(wait, _) => wait.requests().iter().for_each(|request| {
            if let Request::Ready(ready) = request
                && status.sources.len() < MAX_LISTED
            {
                status.sources.push((ready.interest(), Arc::downgrade(ready.source())));
            }
            status.add_wait(match request {
                Request::Ready(ready) => {
                    let descriptor = ready.source().descriptor();
                    Awaited::Source(ready.interest(), descriptor.map(|fd| fd.as_raw_fd()))
                }
                Request::Deadline(_) => Awaited::Deadline,
                #[allow(
                    unreachable_patterns,
                    reason = "reachable when compiled as an outside crate"
                )]
                _ => Awaited::Others,
            });
        }),
        Trace::Blio(job, _) => status.add_wait(Awaited::Job(job.name())),
        Trace::Aio(operation, _) => status.add_wait(Awaited::Operation(operation.name())),
        Trace::Call(call, _) => status.add_wait(Awaited::Call(call.name())),
        _ => {}
    }
    let Some(rest) = node.thread() else { return ThreadState::Ready };
    status.causality = rest.tag().copied();
    if status.name.as_ref() != rest.tag::<Name>() {
        status.name = rest.tag().cloned();
    }
    let runs_on = matches!(node, Trace::Fork(..) | Trace::Yield(_) | Trace::Nbio(_));
    if runs_on || rest.has_nodes_left() { ThreadState::Ready } else { ThreadState::Waiting }
}

impl fmt::Debug for InspectingLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("InspectingLayer").field("worker", &self.worker).finish_non_exhaustive()
    }
}
