//! The latest nodes of a run, kept for a timeline or a picture.

mod timeline;
mod tree;

use super::super::stopwatch::Stopwatch;
use super::super::sync::{Mutex, lock};
use super::Name;
use super::labels::short_type_name;
use std::collections::BTreeMap;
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
    /// Once it is full, the oldest is at `next`.
    events: Vec<Event>,
    next: usize,
    dropped: u64,
}

/// An [`Entry`] as it is kept. Times are in nanoseconds.
struct Event {
    start: i64,
    end: i64,
    thread: u64,
    /// Zero unless the node is a fork.
    child: u64,
    type_name: &'static str,
    node: &'static str,
    notes: Option<Box<Notes>>,
}

#[derive(Clone, Default)]
struct Notes {
    name: Option<Name>,
    calls: Vec<String>,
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
    stopwatch: Stopwatch,
    /// When the last step that was recorded ended, if no other has begun since.
    last_end: Option<i64>,
    /// Whether steps follow one another at once, as a simulator's never do.
    is_in_stride: bool,
    worker: usize,
    ring: Arc<Mutex<Ring>>,
    /// The step under way, which lacks its node.
    step: Option<Step>,
}

struct Step {
    start: i64,
    thread: u64,
    type_name: &'static str,
    notes: Option<Box<Notes>>,
}

/// What a [`Recorder`] held at one moment, in order of time.
#[derive(Clone)]
pub struct Recording {
    entries: Vec<Entry>,
    dropped: u64,
}

impl Recorder {
    /// Makes a recorder that is on, and keeps at most `nodes_per_worker`, at 72 bytes each.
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
        // This OS thread may have a virtual clock that is behind the recorder's.
        let epoch = self.0.epoch.min(Instant::now());
        RecordingLayer {
            shared: Arc::clone(&self.0),
            stopwatch: Stopwatch::new(Instant::now, epoch),
            last_end: None,
            is_in_stride: false,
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
        for (worker, ring) in lock(&self.0.rings).iter().enumerate() {
            let ring = lock(ring);
            let (newer, older) = ring.events.split_at(ring.next);
            recording.entries.extend(older.iter().chain(newer).map(|event| event.entry(worker)));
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

    #[inline]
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
        self.last_end = None;
        self.before_next_step(thread);
    }

    #[inline]
    fn before_next_step(&mut self, thread: &mut Thread) {
        let last_end = self.last_end.take();
        if self.shared.is_on.load(Relaxed) {
            self.is_in_stride = last_end.is_some();
            let start = last_end.unwrap_or_else(|| self.stopwatch.read_exactly());
            self.begin(thread, start);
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
        if let Some(Step { notes, .. }) = &mut self.step
            && call.deadline().is_none()
            && let Notes { calls, .. } = &mut **notes.get_or_insert_default()
            && calls.len() < MAX_CALLS
        {
            calls.push(call.describe(result).to_string());
        }
    }
}

impl RecordingLayer {
    #[inline(never)]
    fn begin(&mut self, thread: &mut Thread, start: i64) {
        let known =
            thread.has_nodes_left().then(|| lock(&self.shared.unfinished).remove(&thread.id()));
        let named = |name: &Name| Box::new(Notes { name: Some(name.clone()), calls: Vec::new() });
        self.step = Some(Step {
            start,
            thread: known.flatten().unwrap_or_else(|| self.shared.number(thread)),
            type_name: thread.type_name().unwrap_or_default(),
            notes: thread.tag().map(named),
        });
    }

    #[inline(never)]
    fn finish(&mut self, id: ThreadId, node: &mut Trace) {
        let Some(Step { start, thread, type_name, mut notes }) = self.step.take() else { return };
        let end =
            if self.is_in_stride { self.stopwatch.read() } else { self.stopwatch.read_exactly() };
        self.last_end = Some(end);
        let rest = node.thread();
        if rest.map_or(matches!(node, Trace::Detach(_)), Thread::has_nodes_left) {
            lock(&self.shared.unfinished).insert(id, thread);
        }
        if let Some(name) = rest.and_then(Thread::tag::<Name>) {
            notes.get_or_insert_default().name.get_or_insert_with(|| name.clone());
        }
        let child = if let Trace::Fork(child, _) = node { self.shared.number(child) } else { 0 };
        let event = Event { start, end, thread, child, type_name, node: node.name(), notes };
        lock(&self.ring).push(event, self.shared.capacity);
    }
}

impl Ring {
    #[inline]
    fn push(&mut self, event: Event, capacity: usize) {
        if self.events.len() < capacity {
            return self.events.push(event);
        }
        self.dropped += 1;
        if let Some(oldest) = self.events.get_mut(self.next) {
            *oldest = event;
            self.next = if self.next + 1 == capacity { 0 } else { self.next + 1 };
        }
    }
}

impl Event {
    fn entry(&self, worker: usize) -> Entry {
        let Self { thread, type_name, node, .. } = *self;
        let [start, end] = [self.start, self.end].map(|at| Duration::from_nanos(at.max(0) as u64));
        let Notes { name, calls } = self.notes.as_deref().cloned().unwrap_or_default();
        let child = Some(self.child).filter(|child| *child != 0);
        Entry { start, end, worker, thread, name, type_name, node, child, calls }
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
