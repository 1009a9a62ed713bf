use std::fmt;
use std::time::Duration;
use unspool::Trace;

/// Each power of two of nanoseconds has this many buckets, so a quantile is within an eighth.
const SUB_BUCKETS: u64 = 8;
const BUCKETS: usize = 62 * SUB_BUCKETS as usize;

/// What one worker has done, from [`Inspector::workers`](super::Inspector::workers).
///
/// A step's *scheduling delay* is the time from when its thread became ready to when it ran. A
/// socket or a timer makes a thread ready only once the worker has polled.
#[derive(Clone)]
pub struct WorkerStats {
    steps: u64,
    nodes: Vec<(&'static str, u64)>,
    busy: Duration,
    longest_step: Duration,
    longest_delay: Duration,
    delays: Box<[u64; BUCKETS]>,
}

impl Default for WorkerStats {
    fn default() -> Self {
        Self {
            steps: 0,
            nodes: Vec::new(),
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
        self.nodes.iter().find(|(seen, _)| *seen == name).map_or(0, |(_, count)| *count)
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

    /// `delay` is `None` for a node that is left from an earlier step.
    pub(super) fn count_step(&mut self, delay: Option<Duration>) {
        if let Some(delay) = delay {
            self.steps += 1;
            self.longest_delay = self.longest_delay.max(delay);
            self.delays[bucket_of(u64::try_from(delay.as_nanos()).unwrap_or(u64::MAX))] += 1;
        }
    }

    pub(super) fn count_node(&mut self, node: &Trace, took: Option<Duration>) {
        match self.nodes.iter_mut().find(|(name, _)| *name == node.name()) {
            Some((_, count)) => *count += 1,
            None => self.nodes.push((node.name(), 1)),
        }
        self.busy += took.unwrap_or_default();
        self.longest_step = self.longest_step.max(took.unwrap_or_default());
    }
}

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
        self.nodes.iter().try_for_each(|(name, count)| write!(f, "; {count} {name}"))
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
        (1..=100).for_each(|micros| stats.count_step(Some(Duration::from_micros(micros))));
        assert!((50..=56).contains(&stats.delay(0.5).as_micros()));
        assert_eq!(stats.delay(1.0), Duration::from_micros(100));
    }
}
