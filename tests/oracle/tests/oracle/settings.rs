//! The environment variables, which `main.rs` lists.

use std::ops::RangeInclusive;
use std::time::Duration;

pub const SEED: &str = "UNSPOOL_ORACLE_SEED";

pub fn seeds() -> RangeInclusive<u64> {
    match number(SEED) {
        Some(seed) => seed..=seed,
        None => 1..=number("UNSPOOL_ORACLE_SEEDS").unwrap_or(200),
    }
}

/// How long a run may take before it counts as a hang. Most take a few milliseconds.
pub fn patience() -> Duration {
    Duration::from_secs(number("UNSPOOL_ORACLE_PATIENCE").unwrap_or(30))
}

pub fn keeps_going() -> bool {
    number("UNSPOOL_ORACLE_KEEP_GOING").is_some_and(|value| value != 0)
}

fn number(variable: &str) -> Option<u64> {
    let text = std::env::var(variable).ok().filter(|text| !text.is_empty())?;
    Some(text.parse().unwrap_or_else(|_| panic!("{variable} must be a number, not {text:?}")))
}
