use super::Stealable;
use super::level::Level;
use unspool::trace::{Policy, Sharing, Tag, Thread};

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
    const SHARING: Option<Sharing<Self>> = Some(Sharing::by_value());
}

/// Runs the thread with the highest [`Priority`], and equals in turn.
///
/// Each worker has a queue of its own. Under [`Stealable`], as from [`for_workers`](Self::for_workers),
/// a worker also takes threads from the others when they outrank all that it has.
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
    ranks: Vec<Rank>,
    len: usize,
    turns: i64,
    turns_per_point: i64,
    /// The index of the rank that had the last turn.
    leader: usize,
    /// No other rank that has threads waiting has more points than this.
    rival: i64,
}

#[derive(Debug)]
struct Rank {
    priority: Priority,
    threads: Level,
    /// The turn from which it has been passed over.
    since: i64,
}

impl Rank {
    #[inline(always)]
    fn points(&self, turns_per_point: i64) -> i64 {
        i64::from(self.priority.0) * turns_per_point - self.since
    }
}

impl Prioritized {
    /// One policy for each of `count` workers, which steal from each other.
    pub fn for_workers(count: usize) -> Vec<impl Policy> {
        Stealable::for_workers(count, Self::default)
    }

    /// Sets how many turns a priority is passed over for each point that it gains.
    #[must_use]
    pub fn aging(self, turns_per_point: u32) -> Self {
        Self { turns_per_point: turns_per_point.into(), rival: i64::MAX, ..self }
    }

    #[cold]
    fn add_rank(&mut self, priority: Priority) -> usize {
        let index = self.ranks.partition_point(|rank| rank.priority > priority);
        self.ranks.insert(index, Rank { priority, threads: Level::default(), since: 0 });
        self.rival = i64::MAX;
        index
    }

    #[inline(never)]
    fn find(&mut self, priority: Priority) -> usize {
        let index = self.ranks.binary_search_by(|rank| priority.cmp(&rank.priority));
        index.unwrap_or_else(|_| self.add_rank(priority))
    }

    /// Makes the waiting rank with the most points the leader, and the lowest of equals.
    #[inline(never)]
    fn elect(&mut self) {
        let (mut best, mut rival) = (i64::MIN, i64::MIN);
        for (index, rank) in self.ranks.iter().enumerate().filter(|(_, it)| !it.threads.is_empty())
        {
            let points = rank.points(self.turns_per_point);
            rival = rival.max(best.min(points));
            if points >= best {
                (best, self.leader) = (points, index);
            }
        }
        self.rival = rival;
    }
}

impl Default for Prioritized {
    fn default() -> Self {
        Self {
            ranks: Vec::new(),
            len: 0,
            turns: 0,
            turns_per_point: 16,
            leader: 0,
            rival: i64::MAX,
        }
    }
}

impl Policy for Prioritized {
    #[inline(always)]
    fn push(&mut self, thread: Thread) {
        let priority = Priority::of(&thread);
        let is_leader = self.ranks.get(self.leader).is_some_and(|rank| rank.priority == priority);
        let index = if is_leader { self.leader } else { self.find(priority) };
        let rank = &mut self.ranks[index];
        if rank.threads.is_empty() {
            rank.since = self.turns;
            if !is_leader {
                self.rival = self.rival.max(rank.points(self.turns_per_point));
            }
        }
        rank.threads.push(thread);
        self.len += 1;
    }

    #[inline(always)]
    fn pop(&mut self) -> Option<Thread> {
        let leader = self.ranks.get(self.leader)?;
        if leader.threads.is_empty() || leader.points(self.turns_per_point) <= self.rival {
            self.elect();
        }
        let rank = &mut self.ranks[self.leader];
        let thread = rank.threads.pop()?;
        self.len -= 1;
        self.turns += 1;
        rank.since = self.turns;
        Some(thread)
    }

    #[inline]
    fn urgency(&self) -> Option<(i64, usize)> {
        let mut ranks = self.ranks.iter().map(|it| (it.priority.0.into(), it.threads.movable()));
        ranks.find(|(_, movable)| *movable > 0)
    }

    fn pop_for_thief(&mut self) -> Option<Thread> {
        let thread = self.ranks.iter_mut().find_map(|rank| rank.threads.pop_movable())?;
        self.len -= 1;
        Some(thread)
    }

    fn len(&self) -> usize {
        self.len
    }

    /// Short, because an urgent thread waits for the turn that is under way.
    fn budget(&self) -> usize {
        8
    }
}
