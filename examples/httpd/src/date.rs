//! Dates as HTTP has them: whole seconds, from 1970 to 9999.

use httpdate::HttpDate;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

const LAST_SECOND_OF_9999: Duration = Duration::from_secs(253_402_300_799);

/// `httpdate` panics outside its range, and a file can have any time.
pub(crate) fn nearest(time: SystemTime) -> HttpDate {
    time.clamp(UNIX_EPOCH, UNIX_EPOCH + LAST_SECOND_OF_9999).into()
}

pub(crate) fn parse(text: &[u8]) -> Option<HttpDate> {
    str::from_utf8(text).ok()?.parse().ok()
}

/// How long it is from `time` until the date reads differently.
pub(crate) fn rest_of_second(time: SystemTime) -> Duration {
    let elapsed = time.duration_since(UNIX_EPOCH).unwrap_or_default().subsec_nanos();
    Duration::from_secs(1) - Duration::from_nanos(elapsed.into())
}
