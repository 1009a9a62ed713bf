use super::super::super::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::fmt;
use std::time::Duration;
use unspool::Trace;

/// Each power of two of nanoseconds has this many buckets, so a quantile is within an eighth.
const SUB_BUCKETS: u64 = 8;
const BUCKETS: usize = 62 * SUB_BUCKETS as usize;

const NODES: [&str; 10] =
    ["Ret", "Fork", "Yield", "Nbio", "Wait", "Blio", "Aio", "Detach", "Call", "other"];

/// The figures as one layer counts them, in nanoseconds. It is their only writer.
pub(super) struct Counters {
    nodes: [Counter; NODES.len()],
    busy: Counter,
    longest_step: Counter,
    longest_delay: Counter,
    delays: [Counter; BUCKETS],
}

#[derive(Default)]
struct Counter(AtomicU64);

/// What one worker has done, from [`Inspector::workers`](super::Inspector::workers).
///
/// A step's *scheduling delay* is the time from when its thread became ready to when it ran. A
/// socket or a timer makes a thread ready only once the worker has polled.
#[derive(Clone)]
pub struct WorkerStats {
    steps: u64,
    nodes: [u64; NODES.len()],
    busy: Duration,
    longest_step: Duration,
    longest_delay: Duration,
    delays: Box<[u64; BUCKETS]>,
}

impl Default for WorkerStats {
    fn default() -> Self {
        Self {
            steps: 0,
            nodes: [0; NODES.len()],
            busy: Duration::ZERO,
            longest_step: Duration::ZERO,
            longest_delay: Duration::ZERO,
            delays: Box::new([0; BUCKETS]),
        }
    }
}

impl WorkerStats {
    /// How many steps it has begun.
    pub fn steps(&self) -> u64 {
        self.steps
    }

    /// How many nodes it has seen that have this [name](Trace::name), such as `"Fork"`.
    pub fn nodes(&self, name: &str) -> u64 {
        NODES.iter().position(|known| *known == name).map_or(0, |index| self.nodes[index])
    }

    /// The time that its finished steps took.
    pub fn busy(&self) -> Duration {
        self.busy
    }

    /// The longest of them.
    pub fn longest_step(&self) -> Duration {
        self.longest_step
    }

    /// The scheduling delay that this fraction of its steps stayed within: 0.5 for the median, and 1
    /// for the longest. It is at most an eighth too high.
    pub fn delay(&self, quantile: f64) -> Duration {
        let rank = ((self.steps as f64 * quantile).ceil() as u64).max(1);
        let mut seen = 0;
        let bucket = self.delays.iter().position(|count| {
            seen += count;
            seen >= rank
        });
        bucket
            .map_or(Duration::MAX, |bucket| Duration::from_nanos(top_of(bucket)))
            .min(self.longest_delay)
    }

    pub(super) fn add(&mut self, counters: &Counters) {
        let time = |counter: &Counter| Duration::from_nanos(counter.get());
        self.nodes.iter_mut().zip(&counters.nodes).for_each(|(sum, count)| *sum += count.get());
        self.delays.iter_mut().zip(&counters.delays).for_each(|(sum, count)| *sum += count.get());
        self.steps = self.delays.iter().sum();
        self.busy += time(&counters.busy);
        self.longest_step = self.longest_step.max(time(&counters.longest_step));
        self.longest_delay = self.longest_delay.max(time(&counters.longest_delay));
    }
}

impl Default for Counters {
    fn default() -> Self {
        let (nodes, busy, longest_step, longest_delay) = Default::default();
        let delays = std::array::from_fn(|_| Counter::default());
        Self { nodes, busy, longest_step, longest_delay, delays }
    }
}

impl Counters {
    #[inline]
    pub(super) fn count_step(&self, delay: u64) {
        self.longest_delay.raise_to(delay);
        self.delays[bucket_of(delay)].add(1);
    }

    #[inline]
    pub(super) fn count_node(&self, node: &Trace, took: u64) {
        let index = match node {
            Trace::Ret => 0,
            Trace::Fork(..) => 1,
            Trace::Yield(_) => 2,
            Trace::Nbio(_) => 3,
            Trace::Wait(..) => 4,
            other => NODES.iter().position(|name| *name == other.name()).unwrap_or(NODES.len() - 1),
        };
        self.nodes[index].add(1);
        self.busy.add(took);
        self.longest_step.raise_to(took);
    }
}

impl Counter {
    #[inline]
    fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    #[inline]
    fn add(&self, amount: u64) {
        self.0.store(self.get().wrapping_add(amount), Relaxed);
    }

    #[inline]
    fn raise_to(&self, value: u64) {
        self.0.store(self.get().max(value), Relaxed);
    }
}

#[inline]
fn bucket_of(nanoseconds: u64) -> usize {
    let shift = (nanoseconds | SUB_BUCKETS).ilog2() - SUB_BUCKETS.ilog2();
    (u64::from(shift) * SUB_BUCKETS + (nanoseconds >> shift)) as usize
}

/// The most nanoseconds that fall in a bucket.
fn top_of(bucket: usize) -> u64 {
    let shift = (bucket as u64 / SUB_BUCKETS).saturating_sub(1);
    ((bucket as u64 - shift * SUB_BUCKETS) << shift) | ((1 << shift) - 1)
}

/// One line, for a log.
impl fmt::Display for WorkerStats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} steps in {:.1?}, the longest {:.1?}; ",
            self.steps, self.busy, self.longest_step
        )?;
        let [median, p99, most] = [0.5, 0.99, 1.0].map(|quantile| self.delay(quantile));
        write!(f, "delay p50 {median:.1?}, p99 {p99:.1?}, max {most:.1?}")?;
        let mut seen = NODES.iter().zip(self.nodes).filter(|(_, count)| *count > 0);
        seen.try_for_each(|(name, count)| write!(f, "; {count} {name}"))
    }
}

impl fmt::Debug for WorkerStats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "WorkerStats({self})")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bucket_is_at_most_an_eighth_wide() {
        let edges = (0..64).flat_map(|bit| [(1 << bit) - 1, 1 << bit, (1 << bit) + 1]);
        for value in (0..5000).chain(edges).chain([u64::MAX]) {
            let bucket = bucket_of(value);
            assert!(
                bucket < BUCKETS && top_of(bucket) >= value && top_of(bucket) - value <= value / 8
            );
        }
    }

    #[test]
    fn quantiles_follow_the_delays() {
        let mut stats = WorkerStats::default();
        assert_eq!(stats.delay(0.5), Duration::ZERO);
        let counters = Counters::default();
        (1..=100).for_each(|micros| counters.count_step(micros * 1000));
        stats.add(&counters);
        assert!((50..=56).contains(&stats.delay(0.5).as_micros()));
        assert_eq!(stats.delay(1.0), Duration::from_micros(100));
    }
}
