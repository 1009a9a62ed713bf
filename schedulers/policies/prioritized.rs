use super::Stealable;
use std::cmp::Reverse;
use std::collections::VecDeque;
use unspool::trace::{Birth, Policy, Tag, Thread};

/// A level that is empty keeps no more room than this.
const MAX_IDLE_SLOTS: usize = 1024;

/// How urgent a thread is, to [`Prioritized`] and [`Colored`](super::Colored). Higher goes first, a
/// thread without one has zero, and children inherit it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Priority(pub i8);

impl Priority {
    #[inline]
    pub(super) fn of(thread: &Thread) -> Self {
        thread.tag().copied().unwrap_or_default()
    }
}

impl Tag for Priority {
    fn inherit(&self, _: &Birth<'_>) -> Option<Self> {
        Some(*self)
    }
}

/// Runs the thread with the highest [`Priority`] on each worker, and equals in turn.
///
/// Nothing starves: a priority that has threads waiting gains one point for every 16 turns that it
/// is passed over, until it has one. So a busy priority that is `n` above another gets `16 × n`
/// turns for each of that one's, however many threads each has.
///
/// ```
/// use unspool::schedulers::policies::{Prioritized, Priority};
///
/// let runtime = unspool::Runtime::builder().policies(Prioritized::for_workers).build()?;
/// runtime.run(async {
///     let urgent = unspool::fork(async { /* answer a request */ }).tagged(Priority(1)).await;
///     urgent.join().await
/// })?;
/// # std::io::Result::Ok(())
/// ```
#[derive(Debug)]
pub struct Prioritized {
    /// Each that has been seen, the highest first.
    levels: Vec<Level>,
    len: usize,
    turns: i64,
    turns_per_point: i64,
}

#[derive(Debug)]
struct Level {
    priority: Priority,
    threads: VecDeque<Thread>,
    /// The turn from which it has been passed over.
    since: i64,
}

impl Prioritized {
    /// One policy for each of `count` workers, which steal from each other.
    pub fn for_workers(count: usize) -> Vec<impl Policy> {
        Stealable::for_workers(count, Self::default)
    }

    /// Sets how many turns a priority is passed over for each point that it gains.
    #[must_use]
    pub fn aging(self, turns_per_point: u32) -> Self {
        Self { turns_per_point: turns_per_point.into(), ..self }
    }
}

impl Default for Prioritized {
    fn default() -> Self {
        Self { levels: Vec::new(), len: 0, turns: 0, turns_per_point: 16 }
    }
}

impl Policy for Prioritized {
    fn push(&mut self, thread: Thread) {
        let priority = Priority::of(&thread);
        let index = self.levels.partition_point(|level| level.priority > priority);
        if self.levels.get(index).is_none_or(|level| level.priority != priority) {
            self.levels.insert(index, Level { priority, threads: VecDeque::new(), since: 0 });
        }
        let level = &mut self.levels[index];
        if level.threads.is_empty() {
            level.since = self.turns;
        }
        level.threads.push_back(thread);
        self.len += 1;
    }

    fn pop(&mut self) -> Option<Thread> {
        let points =
            |level: &Level| i64::from(level.priority.0) * self.turns_per_point - level.since;
        let waiting = self.levels.iter_mut().filter(|level| !level.threads.is_empty());
        let level = waiting.min_by_key(|level| (Reverse(points(level)), level.priority))?;
        let thread = level.threads.pop_front();
        if level.threads.is_empty() {
            level.threads.shrink_to(MAX_IDLE_SLOTS);
        }
        self.len -= 1;
        self.turns += 1;
        level.since = self.turns;
        thread
    }

    fn len(&self) -> usize {
        self.len
    }

    /// Short, because an urgent thread waits for the turn that is under way.
    fn budget(&self) -> usize {
        8
    }
}
