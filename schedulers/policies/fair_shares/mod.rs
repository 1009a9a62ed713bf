mod lanes;

use super::super::stopwatch::Stopwatch;
use super::super::sync::atomic::{AtomicU64, Ordering::Relaxed};
use super::super::sync::{Mutex, lock};
use lanes::Lanes;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, Weak};
use std::time::Instant;
use unspool::trace::{Policy, Sharing, Tag, Thread};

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
    #[inline]
    pub fn weight(&self) -> u32 {
        self.0.weight
    }

    /// No other group ever has the same.
    #[inline]
    pub(crate) fn serial(&self) -> u64 {
        self.0.serial
    }

    /// Tells whether the group still exists.
    pub(crate) fn downgrade(&self) -> Weak<dyn Send + Sync> {
        Arc::<Account>::downgrade(&self.0)
    }
}

impl Tag for Group {
    const SHARING: Option<Sharing<Self>> = Some(Sharing::by_value());
}

/// A group is equal only to its clones.
impl PartialEq for Group {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for Group {}

impl Hash for Group {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.serial.hash(hasher);
    }
}

/// Divides the workers' time among [`Group`]s by weight, however many threads each has and however
/// long their steps are. Within a group, threads take turns. What one does not use goes to the rest.
///
/// Shares hold over all workers together, so several workers have one queue under one lock. Each turn
/// is timed. Threads from [`fork_local`](unspool::fork_local) run beside the groups, uncounted.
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
    lanes: Holder,
    /// The lane whose turn this worker is in, and since when.
    turn: Option<(usize, i64)>,
    stopwatch: Stopwatch,
}

enum Holder {
    Alone(Lanes),
    Shared(Arc<Mutex<Lanes>>),
}

impl Holder {
    #[inline(always)]
    fn with<R>(&mut self, change: impl FnOnce(&mut Lanes) -> R) -> R {
        let mut guard;
        change(match self {
            Self::Alone(lanes) => lanes,
            Self::Shared(lanes) => {
                guard = lock(lanes);
                &mut guard
            }
        })
    }
}

impl FairShares {
    /// One policy for each of `count` workers.
    pub fn for_workers(count: usize) -> Vec<Self> {
        let policy = |lanes| Self { lanes, turn: None, stopwatch: Stopwatch::default() };
        if count == 1 {
            return vec![policy(Holder::Alone(Lanes::new()))];
        }
        let shared = Arc::new(Mutex::new(Lanes::new()));
        (0..count).map(|_| policy(Holder::Shared(shared.clone()))).collect()
    }

    /// Times turns by `now`, which could be the OS thread's CPU time or a test's clock.
    #[must_use]
    pub fn timed_by(self, now: impl Fn() -> Instant + Send + 'static) -> Self {
        Self { stopwatch: Stopwatch::exact(now), ..self }
    }

    /// Queues the thread that has `yielded`, ends the turn and pops, with one look at the clock.
    #[inline(always)]
    fn next(&mut self, yielded: Option<Thread>) -> Option<Thread> {
        let (now, turn) = (self.stopwatch.read(), self.turn.take());
        let (thread, lane) = self.lanes.with(|lanes| {
            if let Some(yielded) = yielded {
                lanes.push(yielded);
            }
            if let Some((lane, start)) = turn {
                lanes.charge(lane, now.abs_diff(start));
            }
            lanes.pop()
        })?;
        self.turn = Some((lane, now));
        Some(thread)
    }
}

impl Policy for FairShares {
    fn push(&mut self, thread: Thread) {
        self.lanes.with(|lanes| lanes.push(thread));
    }

    fn pop(&mut self) -> Option<Thread> {
        self.next(None)
    }

    fn exchange(&mut self, thread: Thread) -> Option<Thread> {
        self.next(Some(thread))
    }

    fn end_turn(&mut self) {
        if let Some((lane, start)) = self.turn.take() {
            let time = self.stopwatch.read().abs_diff(start);
            self.lanes.with(|lanes| lanes.charge(lane, time));
        }
    }

    fn len(&self) -> usize {
        match &self.lanes {
            Holder::Alone(lanes) => lanes.len(),
            Holder::Shared(lanes) => lock(lanes).len(),
        }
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
