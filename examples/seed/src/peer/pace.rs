//! How many neighbouring blocks are read and sent together, as one run.
//!
//! Long runs are cheap. But a choke, a cancellation or a change to the file takes effect only
//! between runs, so a slow peer, or one that the upload limit holds back, gets short ones.

use std::time::Duration;

const MAX_RUN: u8 = 32;
/// How long a run should take at most.
const TARGET: Duration = Duration::from_millis(500);
/// A socket takes its first bytes at once, so a quick run proves little.
const MAX_GROWTH: u8 = 4;

pub(super) struct Pace(u8);

impl Pace {
    pub(super) const START: Self = Self(2);

    pub(super) fn blocks(&self) -> usize {
        self.0.into()
    }

    /// Takes note of how long the writing of a run took.
    pub(super) fn note(&mut self, blocks: usize, took: Duration) {
        if blocks == self.blocks() || took > TARGET {
            let fitting = TARGET.as_micros() * blocks as u128 / took.as_micros().max(1);
            self.0 = fitting.clamp(1, MAX_RUN.min(MAX_GROWTH * self.0).into()) as u8;
        }
    }
}
