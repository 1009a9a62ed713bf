//! How much CPU time a virtual machine wanted, and its host gave to others.

use anyhow::{Context, Result};

/// The clock ticks of all CPUs since the machine started.
#[derive(Clone, Copy)]
pub struct Ticks {
    busy: u64,
    stolen: u64,
}

impl Ticks {
    pub fn now() -> Result<Self> {
        let stat = std::fs::read_to_string("/proc/stat").context("cannot read /proc/stat")?;
        Self::parse(&stat).context("/proc/stat has no CPU times")
    }

    fn parse(stat: &str) -> Option<Self> {
        let fields = stat.lines().next()?.split_whitespace().skip(1);
        let ticks: Vec<u64> = fields.map(|field| field.parse().ok()).collect::<Option<_>>()?;
        let &[user, nice, system, _idle, _io_wait, irq, soft_irq, stolen] = ticks.first_chunk()?;
        Some(Self { busy: user + nice + system + irq + soft_irq, stolen })
    }

    /// A sentence to go with a table that was measured since `start`.
    pub fn describe_since(self, start: Self) -> String {
        let (busy, stolen) = (self.busy - start.busy, self.stolen - start.stolen);
        format!("Stolen time: {:.0}%.", 100.0 * stolen as f64 / (busy + stolen).max(1) as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_share_is_of_the_time_that_was_wanted_and_not_of_idle_time() {
        let start = Ticks::parse("cpu  10 0 10 100 5 0 0 7 0 0\ncpu0 1 2 3").unwrap();
        let end = Ticks::parse("cpu  50 5 30 9000 50 4 6 32 0 0").unwrap();
        assert_eq!(end.describe_since(start), "Stolen time: 25%.");
    }
}
