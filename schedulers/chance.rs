//! The check of every setting that is a probability.

#[track_caller]
pub(super) fn probability(value: f64) -> f64 {
    assert!((0.0..=1.0).contains(&value), "a probability is from 0 to 1, not {value}");
    value
}
