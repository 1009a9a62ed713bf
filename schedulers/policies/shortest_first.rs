use super::super::stopwatch::Stopwatch;
use super::Stealable;
use super::level::Level;
use std::fmt;
use std::time::Instant;
use unspool::trace::{Policy, Tag, Thread, ThreadId};

/// The longest burst of the first class, in nanoseconds. Each next class takes four times as long.
const SHORT: u64 = 50_000;
const CLASSES: usize = 5;
/// After this many short bursts in a row, a long one is taken for a preemption of the OS thread.
const CLEAN_RECORD: u8 = 3;

/// Serves short work before long work, and needs no tags: it times every turn.
///
/// A thread's *burst* is the time for which it runs from one wait to the next, however often it yields.
/// Threads fall in five classes by their recent bursts, or by the one under way if that is longer:
/// up to 50 µs, 200 µs, 800 µs, 3.2 ms, and beyond. A new thread starts in the first. One long burst
/// among short ones is forgiven, and a thread that has turned short is back within a few waits.
///
/// Nothing starves: the classes that have threads waiting share the time in the ratio 16 : 8 : 4 : 2 : 1,
/// and within a class threads take turns. So a short request waits for little more than the turn under
/// way, which is a step and up to 16 effects.
///
/// It knows nothing of a thread before its first step. So it cannot help beside work that gets a new
/// thread for each long step, and takes a few rounds to sort a crowd of new threads. It measures time
/// on the clock, so on a crowded machine consider [`timed_by`](Self::timed_by).
///
/// A thread that yields, or is found to be long, costs 64 bytes more.
///
/// ```
/// use unspool::schedulers::policies::ShortestFirst;
///
/// let runtime = unspool::Runtime::builder().policies(ShortestFirst::for_workers).build()?;
/// assert_eq!(runtime.run(async { 1 }), 1);
/// # std::io::Result::Ok(())
/// ```
#[derive(Default)]
pub struct ShortestFirst {
    classes: [Class; CLASSES],
    len: usize,
    /// What the class that was chosen last had used. One that has been empty goes on from here.
    floor: u64,
    turn: Option<Turn>,
    stopwatch: Stopwatch,
}

#[derive(Default)]
struct Class {
    threads: Level,
    /// Nanoseconds, doubled for each class before this one.
    used: u64,
}

struct Turn {
    thread: ThreadId,
    class: usize,
    start: i64,
}

/// What is known of a thread, in nanoseconds. A thread that has none is short.
#[derive(Default)]
struct Bursts {
    current: u64,
    typical: u32,
    /// How many more short bursts it takes to have a clean record.
    probation: u8,
}

impl Tag for Bursts {}

impl Bursts {
    #[inline]
    fn class(&self) -> usize {
        let multiple = self.current.max(self.typical.into()) / SHORT;
        multiple.checked_ilog2().map_or(0, |bits| (bits as usize / 2 + 1).min(CLASSES - 1))
    }

    fn finish(&mut self) {
        let (burst, typical) = (std::mem::take(&mut self.current), u64::from(self.typical));
        let most = if self.probation == 0 { SHORT } else { 8 * typical.max(SHORT) };
        self.probation =
            if burst < SHORT { self.probation.saturating_sub(1) } else { CLEAN_RECORD };
        self.typical = typical.midpoint(burst.min(most)).min(SHORT << (2 * CLASSES - 2)) as u32;
    }
}

impl ShortestFirst {
    /// One policy for each of `count` workers, which steal from each other.
    pub fn for_workers(count: usize) -> Vec<impl Policy> {
        Stealable::for_workers(count, Self::default)
    }

    /// Times turns by `now`, which could be the OS thread's CPU time or a test's clock.
    #[must_use]
    pub fn timed_by(self, now: impl Fn() -> Instant + Send + 'static) -> Self {
        Self { stopwatch: Stopwatch::exact(now), ..self }
    }

    /// Ends the turn, and returns how long it took.
    #[inline]
    fn charge(&mut self, turn: Turn) -> u64 {
        let time = self.stopwatch.read().abs_diff(turn.start);
        let used = &mut self.classes[turn.class].used;
        // At least one, so that classes take turns even on a coarse clock. A turn that was far too long
        // for its class is not the fault of the others in it, so they pay for only a part.
        *used = used.saturating_add(time.clamp(1, SHORT << (2 * turn.class + 2)) << turn.class);
        time
    }

    #[inline]
    fn end_turn_of(&mut self, thread: &Thread) -> Option<u64> {
        let turn = self.turn.take_if(|turn| turn.thread == thread.id())?;
        Some(self.charge(turn))
    }
}

impl Policy for ShortestFirst {
    #[inline]
    fn push(&mut self, mut thread: Thread) {
        if let Some(time) = self.end_turn_of(&thread) {
            match thread.tag_mut::<Bursts>() {
                Some(bursts) => bursts.current = bursts.current.saturating_add(time),
                None => drop(thread.set_tag(Bursts { current: time, ..Bursts::default() })),
            }
        }
        let class = &mut self.classes[thread.tag().map_or(0, Bursts::class)];
        if class.threads.is_empty() {
            class.used = class.used.max(self.floor);
        }
        class.threads.push(thread);
        self.len += 1;
    }

    #[inline]
    fn pop(&mut self) -> Option<Thread> {
        self.end_turn();
        let waiting = self.classes.iter_mut().enumerate().filter(|(_, it)| !it.threads.is_empty());
        let (index, class) = waiting.min_by_key(|(_, class)| class.used)?;
        let thread = class.threads.pop()?;
        (self.floor, self.len) = (class.used, self.len - 1);
        self.turn = Some(Turn { thread: thread.id(), class: index, start: self.stopwatch.read() });
        Some(thread)
    }

    fn len(&self) -> usize {
        self.len
    }

    #[inline]
    fn before_wait(&mut self, thread: &mut Thread) {
        let Some(time) = self.end_turn_of(thread) else { return };
        if time >= SHORT && thread.tag::<Bursts>().is_none() {
            thread.set_tag(Bursts::default());
        }
        if let Some(bursts) = thread.tag_mut::<Bursts>() {
            bursts.current = bursts.current.saturating_add(time);
            bursts.finish();
        }
    }

    #[inline]
    fn end_turn(&mut self) {
        if let Some(turn) = self.turn.take() {
            self.charge(turn);
        }
    }

    /// Short, because a short thread waits for the turn that is under way.
    fn budget(&self) -> usize {
        16
    }

    #[inline]
    fn urgency(&self) -> Option<(i64, usize)> {
        let mut ranks =
            self.classes.iter().zip(0..).map(|(it, index)| (-index, it.threads.movable()));
        ranks.find(|(_, movable)| *movable > 0)
    }

    fn pop_for_thief(&mut self) -> Option<Thread> {
        let thread = self.classes.iter_mut().find_map(|class| class.threads.pop_movable())?;
        self.len -= 1;
        Some(thread)
    }
}

impl fmt::Debug for ShortestFirst {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ShortestFirst").field("len", &self.len).finish_non_exhaustive()
    }
}
