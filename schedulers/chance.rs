//! Seeded chance, and the check of every setting that is a probability.

#[track_caller]
pub(super) fn probability(value: f64) -> f64 {
    assert!((0.0..=1.0).contains(&value), "a probability is from 0 to 1, not {value}");
    value
}

/// SplitMix64. It is written out because a saved seed must mean the same in every release.
#[derive(Debug, Default)]
pub(super) struct Random(pub(super) u64);

impl Random {
    pub(super) fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ mixed >> 31
    }

    pub(super) fn up_to(&mut self, most: u64) -> u64 {
        ((u128::from(self.next()) * (u128::from(most) + 1)) >> 64) as u64
    }

    /// Draws no number for what is certain either way.
    pub(super) fn happens(&mut self, chance: f64) -> bool {
        chance >= 1.0 || (chance > 0.0 && (self.next() as f64) < chance * u64::MAX as f64)
    }
}
