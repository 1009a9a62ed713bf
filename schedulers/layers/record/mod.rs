//! The latest nodes of a run, kept for a timeline or a picture.

mod timeline;
mod tree;

use super::super::sync::{Mutex, lock};
use super::Name;
use super::labels::short_type_name;
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{fmt, io};
use unspool::trace::{IoCall, Layer, Tag, Thread, ThreadId, Trace, Verdict, WorkerInfo};

/// Keeps the latest nodes of each worker that has its [layer](Self::layer). Clones are the same one.
///
/// ```
/// use unspool::schedulers::layers::Recorder;
///
/// let recorder = Recorder::new(10_000);
/// let theirs = recorder.clone();
/// let runtime = unspool::Runtime::builder().layer(move || theirs.layer()).build()?;
/// runtime.run(async { unspool::fork(unspool::yield_now()).await.join().await })?;
///
/// let (mut timeline, mut picture) = (Vec::new(), Vec::new());
/// recorder.recording().write_timeline(&mut timeline)?;
/// recorder.recording().write_svg(&mut picture)?;
/// # std::io::Result::Ok(())
/// ```
#[derive(Clone)]
pub struct Recorder(Arc<Shared>);

struct Shared {
    capacity: usize,
    epoch: Instant,
    is_on: AtomicBool,
    last_number: AtomicU64,
    /// The numbers of threads that may have ended, and lost their tags, with nodes still to come.
    unfinished: Mutex<BTreeMap<ThreadId, u64>>,
    /// By worker.
    rings: Mutex<Vec<Arc<Mutex<Ring>>>>,
}

#[derive(Default)]
struct Ring {
    entries: VecDeque<Entry>,
    dropped: u64,
}

/// A node, and the step that led to it.
#[derive(Clone)]
struct Entry {
    start: Duration,
    end: Duration,
    worker: usize,
    thread: u64,
    name: Option<Name>,
    type_name: &'static str,
    node: &'static str,
    child: Option<u64>,
    /// Those that ended in the step, in words.
    calls: Vec<String>,
}

/// How many calls of one step are kept.
const MAX_CALLS: usize = 16;

/// Unlike a thread's id, this is never reused.
#[derive(Clone, Copy)]
struct Number(u64);

impl Tag for Number {}

/// A [`Recorder`]'s layer on one worker.
pub struct RecordingLayer {
    shared: Arc<Shared>,
    /// The recorder's, unless this OS thread has a virtual clock that is behind that.
    epoch: Instant,
    worker: usize,
    ring: Arc<Mutex<Ring>>,
    /// The step under way, which lacks its node.
    step: Option<Entry>,
}

/// What a [`Recorder`] held at one moment, in order of time.
#[derive(Clone)]
pub struct Recording {
    entries: Vec<Entry>,
    dropped: u64,
}

impl Recorder {
    /// Makes a recorder that is on, and keeps at most `nodes_per_worker`, at about 130 bytes each.
    /// Each also has the first 16 calls of its step, in words.
    pub fn new(nodes_per_worker: usize) -> Self {
        Self(Arc::new(Shared {
            capacity: nodes_per_worker,
            epoch: Instant::now(),
            is_on: AtomicBool::new(true),
            last_number: AtomicU64::new(0),
            unfinished: Mutex::default(),
            rings: Mutex::default(),
        }))
    }

    /// The layer for one worker: `Builder::layer(move || recorder.layer())`.
    pub fn layer(&self) -> RecordingLayer {
        let epoch = self.0.epoch.min(Instant::now());
        RecordingLayer {
            shared: Arc::clone(&self.0),
            epoch,
            worker: 0,
            ring: self.0.ring(0),
            step: None,
        }
    }

    /// Switches it on or off, from any OS thread. What it has kept stays.
    pub fn set_enabled(&self, is_enabled: bool) {
        self.0.is_on.store(is_enabled, Relaxed);
    }

    /// A copy of what it has kept.
    pub fn recording(&self) -> Recording {
        let mut recording = Recording { entries: Vec::new(), dropped: 0 };
        for ring in lock(&self.0.rings).iter() {
            let ring = lock(ring);
            recording.entries.extend(ring.entries.iter().cloned());
            recording.dropped += ring.dropped;
        }
        recording.entries.sort_by_key(|entry| entry.start);
        recording
    }
}

impl Shared {
    fn ring(&self, worker: usize) -> Arc<Mutex<Ring>> {
        let mut rings = lock(&self.rings);
        let count = rings.len().max(worker + 1);
        rings.resize_with(count, Arc::default);
        Arc::clone(&rings[worker])
    }

    fn number(&self, thread: &mut Thread) -> u64 {
        let Number(number) = thread.tag().copied().unwrap_or_else(|| {
            let number = Number(self.last_number.fetch_add(1, Relaxed) + 1);
            thread.set_tag(number);
            number
        });
        number
    }
}

impl Layer for RecordingLayer {
    fn start(&mut self, worker: &WorkerInfo) {
        (self.worker, self.ring) = (worker.index(), self.shared.ring(worker.index()));
    }

    #[inline]
    fn before_step(&mut self, thread: &mut Thread) {
        if self.shared.is_on.load(Relaxed) {
            self.begin(thread);
        }
    }

    #[inline]
    fn on_node(&mut self, id: ThreadId, node: &mut Trace) -> Verdict {
        if self.step.is_some() {
            self.finish(id, node);
        }
        Verdict::Pass
    }

    #[inline]
    fn wants_calls(&self) -> bool {
        self.step.is_some()
    }

    fn on_result(&mut self, call: &IoCall<'_>, result: Result<usize, &io::Error>) {
        if let Some(Entry { calls, .. }) = &mut self.step
            && calls.len() < MAX_CALLS
            && call.deadline().is_none()
        {
            calls.push(call.describe(result).to_string());
        }
    }
}

impl RecordingLayer {
    #[inline(never)]
    fn begin(&mut self, thread: &mut Thread) {
        let start = self.epoch.elapsed();
        let known =
            thread.has_nodes_left().then(|| lock(&self.shared.unfinished).remove(&thread.id()));
        self.step = Some(Entry {
            start,
            end: start,
            worker: self.worker,
            thread: known.flatten().unwrap_or_else(|| self.shared.number(thread)),
            name: thread.tag().cloned(),
            type_name: thread.type_name().unwrap_or_default(),
            node: "",
            child: None,
            calls: Vec::new(),
        });
    }

    #[inline(never)]
    fn finish(&mut self, id: ThreadId, node: &mut Trace) {
        let Some(mut entry) = self.step.take() else { return };
        (entry.end, entry.node) = (self.epoch.elapsed(), node.name());
        if matches!(node, Trace::Detach(_)) || node.thread().is_some_and(Thread::has_nodes_left) {
            lock(&self.shared.unfinished).insert(id, entry.thread);
        }
        if let Trace::Fork(child, _) = node {
            entry.child = Some(self.shared.number(child));
        }
        if let Some(name) = node.thread().and_then(Thread::tag::<Name>) {
            entry.name.get_or_insert_with(|| name.clone());
        }
        let mut ring = lock(&self.ring);
        if ring.entries.len() >= self.shared.capacity {
            ring.dropped += 1;
            if ring.entries.pop_front().is_none() {
                return;
            }
        }
        ring.entries.push_back(entry);
    }
}

impl Recording {
    /// How many nodes it has.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Whether it has none.
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// How many older nodes had to make room.
    pub fn dropped(&self) -> u64 {
        self.dropped
    }
}

impl Entry {
    fn label(&self) -> &str {
        self.name.as_ref().map_or(short_type_name(self.type_name), Name::as_str)
    }
}

impl fmt::Debug for Recorder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recorder").field("capacity", &self.0.capacity).finish_non_exhaustive()
    }
}

impl fmt::Debug for RecordingLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RecordingLayer").field("worker", &self.worker).finish_non_exhaustive()
    }
}

impl fmt::Debug for Recording {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recording")
            .field("len", &self.len())
            .field("dropped", &self.dropped)
            .finish()
    }
}
