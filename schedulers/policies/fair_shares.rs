use super::super::sync::atomic::{AtomicU64, Ordering::Relaxed};
use super::super::sync::{Mutex, lock};
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};
use unspool::trace::{Birth, Policy, Tag, Thread};

/// How far behind the others a group that has been idle may start, at the default weight.
const MAX_CREDIT: Duration = Duration::from_millis(5);

/// A named set of threads that share one allowance under [`FairShares`]. Children inherit it, and
/// clones are the same group.
#[derive(Clone)]
pub struct Group(Arc<Account>);

struct Account {
    name: Box<str>,
    weight: u32,
    /// Orders groups that are level.
    serial: u64,
    /// Its last lane's `used`, after the serial of the `Lanes` that had it.
    used: Mutex<Option<(u64, u64)>>,
}

impl Group {
    /// The weight of the group that threads without one are in.
    pub const DEFAULT_WEIGHT: u32 = 100;

    /// Makes a group, whose share of the time is in proportion to `weight`. The name is a label:
    /// two groups that have the same one are still two.
    ///
    /// # Panics
    /// If `weight` is not from 1 to 10,000.
    #[track_caller]
    pub fn new(name: &str, weight: u32) -> Self {
        static SERIAL: AtomicU64 = AtomicU64::new(0);
        assert!(
            (1..=10_000).contains(&weight),
            "a group's weight is from 1 to 10,000, not {weight}"
        );
        let serial = SERIAL.fetch_add(1, Relaxed);
        Self(Arc::new(Account { name: name.into(), weight, serial, used: Mutex::new(None) }))
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// Its weight.
    pub fn weight(&self) -> u32 {
        self.0.weight
    }

    /// No other group ever has the same.
    pub(crate) fn serial(&self) -> u64 {
        self.0.serial
    }

    /// Tells whether the group still exists.
    pub(crate) fn downgrade(&self) -> Weak<dyn Send + Sync> {
        Arc::<Account>::downgrade(&self.0)
    }
}

impl Tag for Group {
    fn inherit(&self, _: &Birth<'_>) -> Option<Self> {
        Some(self.clone())
    }
}

/// Divides the workers' time among [`Group`]s by weight, however many threads each has and however
/// long their steps are. Within a group, threads take turns. What one does not use goes to the rest.
///
/// Shares hold over all workers together, so these have one queue under one lock, and each turn is
/// timed. Threads from [`fork_local`](unspool::fork_local) run beside the groups, uncounted.
///
/// ```
/// use unspool::schedulers::policies::{FairShares, Group};
///
/// let runtime = unspool::Runtime::builder().policies(FairShares::for_workers).build()?;
/// runtime.run(async {
///     let batch = Group::new("batch", Group::DEFAULT_WEIGHT / 4);
///     unspool::fork(async { /* fork any number more */ }).tagged(batch).await.join().await
/// })?;
/// # std::io::Result::Ok(())
/// ```
pub struct FairShares {
    shared: Arc<Mutex<Lanes>>,
    /// The serial of the group whose turn this worker is in, and since when.
    turn: Option<(u64, Instant)>,
    now: Box<dyn Fn() -> Instant + Send>,
}

struct Lanes {
    /// By serial: each group that has a thread queued or running.
    by_group: BTreeMap<u64, Lane>,
    /// Those that have one queued, as `used` and serial.
    order: BTreeSet<(u64, u64)>,
    /// What a group would have used that had always had its share.
    floor: u64,
    /// Of the groups that have lanes.
    total_weight: u64,
    len: usize,
    /// Made anew for each run, so its serial also names these lanes.
    ungrouped: Group,
}

struct Lane {
    group: Group,
    /// Nanoseconds, scaled to the default weight.
    used: u64,
    /// How far behind it was at its latest turn. It keeps what it is owed for having waited.
    owed: u64,
    threads: VecDeque<Thread>,
    running: usize,
}

impl FairShares {
    /// One policy for each of `count` workers.
    pub fn for_workers(count: usize) -> Vec<Self> {
        let shared = Arc::new(Mutex::new(Lanes {
            by_group: BTreeMap::new(),
            order: BTreeSet::new(),
            floor: 0,
            total_weight: 0,
            len: 0,
            ungrouped: Group::new("ungrouped", Group::DEFAULT_WEIGHT),
        }));
        (0..count)
            .map(|_| Self { shared: shared.clone(), turn: None, now: Box::new(Instant::now) })
            .collect()
    }

    /// Times turns by `now`, which could be the OS thread's CPU time or a test's clock.
    #[must_use]
    pub fn timed_by(self, now: impl Fn() -> Instant + Send + 'static) -> Self {
        Self { now: Box::new(now), ..self }
    }
}

impl Lanes {
    fn charge(&mut self, serial: u64, time: Duration) {
        let Some(lane) = self.by_group.get_mut(&serial) else { return };
        let was_queued = self.order.remove(&(lane.used, serial));
        let scaled = |weight: u64| {
            (time.as_nanos() * u128::from(Group::DEFAULT_WEIGHT) / u128::from(weight)) as u64
        };
        self.floor = self.floor.saturating_add(scaled(self.total_weight));
        // At least one, so that groups take turns even on a coarse clock.
        lane.used = lane.used.saturating_add(scaled(lane.group.weight().into()).max(1));
        lane.running -= 1;
        if was_queued {
            self.order.insert((lane.used, serial));
        } else if lane.running == 0 {
            *lock(&lane.group.0.used) = Some((self.ungrouped.0.serial, lane.used));
            self.total_weight -= u64::from(lane.group.weight());
            self.by_group.remove(&serial);
        }
    }
}

impl Policy for FairShares {
    fn push(&mut self, thread: Thread) {
        let Lanes { by_group, order, floor, total_weight, len, ungrouped } =
            &mut *lock(&self.shared);
        let group = thread.tag().unwrap_or(&*ungrouped);
        let serial = group.0.serial;
        let lane = by_group.entry(serial).or_insert_with(|| {
            let here = lock(&group.0.used).filter(|(lanes, _)| *lanes == ungrouped.0.serial);
            let used = here.map_or(*floor, |(_, used)| used);
            *total_weight += u64::from(group.weight());
            Lane { group: group.clone(), used, owed: 0, threads: VecDeque::new(), running: 0 }
        });
        if lane.threads.is_empty() {
            let credit = lane.owed.max(MAX_CREDIT.as_nanos() as u64);
            lane.used = lane.used.max(floor.saturating_sub(credit));
            order.insert((lane.used, serial));
        }
        lane.threads.push_back(thread);
        *len += 1;
    }

    fn pop(&mut self) -> Option<Thread> {
        self.end_turn();
        let mut lanes = lock(&self.shared);
        let Lanes { by_group, order, floor, len, .. } = &mut *lanes;
        let &(used, serial) = order.first()?;
        let lane = by_group.get_mut(&serial)?;
        let thread = lane.threads.pop_front();
        if lane.threads.is_empty() {
            order.pop_first();
        }
        (lane.running, lane.owed) = (lane.running + 1, floor.saturating_sub(used));
        (*floor, *len) = (used.max(*floor), *len - 1);
        drop(lanes);
        self.turn = Some((serial, (self.now)()));
        thread
    }

    fn end_turn(&mut self) {
        if let Some((serial, start)) = self.turn.take() {
            let time = (self.now)().saturating_duration_since(start);
            lock(&self.shared).charge(serial, time);
        }
    }

    fn len(&self) -> usize {
        lock(&self.shared).len
    }

    fn is_shared(&self) -> bool {
        true
    }
}

impl fmt::Debug for Group {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Group").field(&self.name()).field(&self.weight()).finish()
    }
}

impl fmt::Debug for FairShares {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FairShares").field("len", &self.len()).finish_non_exhaustive()
    }
}
