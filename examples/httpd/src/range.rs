//! The `Range` header field (RFC 9110, section 14).

use crate::syntax::{members, number, split_once};
use std::ops::Range;

const MAX_RANGES: usize = 16;

/// The satisfiable ranges, in the order asked for, or `None` if the field is to be ignored.
pub(crate) fn select(field: &[u8], length: u64) -> Option<Vec<Range<u64>>> {
    let (unit, list) = split_once(field, b'=')?;
    let is_usable = unit.eq_ignore_ascii_case(b"bytes") && length > 0;
    if !is_usable || !(1..=MAX_RANGES).contains(&members(list).count()) {
        return None;
    }
    let mut ranges: Vec<_> = members(list).map(|it| resolve(it, length)).collect::<Option<_>>()?;
    ranges.retain(|range| !range.is_empty());
    // Overlaps must not make a response larger than the whole.
    ranges.iter().try_fold(length, |left, range| left.checked_sub(range.end - range.start))?;
    Some(ranges)
}

/// Empty if it is not satisfiable, and `None` if it is not valid.
fn resolve(text: &[u8], length: u64) -> Option<Range<u64>> {
    match split_once(text, b'-')? {
        (b"", suffix) => Some(length.saturating_sub(number(suffix, 10)?)..length),
        (first, b"") => Some(number(first, 10)?..length),
        (first, last) => {
            let (first, last) = (number(first, 10)?, number(last, 10)?);
            (first <= last).then_some(first..last.saturating_add(1).min(length))
        }
    }
}
