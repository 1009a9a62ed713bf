//! Dates as HTTP has them: whole seconds, from 1970 to 9999.

use httpdate::HttpDate;
use std::cell::Cell;
use std::io::Write;
use std::time::{Duration, SystemTime, UNIX_EPOCH};
use unspool::time::system_time;

const LAST_SECOND_OF_9999: Duration = Duration::from_secs(253_402_300_799);

/// As in `Sun, 06 Nov 1994 08:49:37 GMT`.
pub(crate) type Text = [u8; 29];

/// The present date. Each OS thread formats it once a second.
pub(crate) fn now() -> Text {
    thread_local! {
        static LATEST: Cell<(u64, Text)> = const { Cell::new((u64::MAX, [0; _])) };
    }
    let (time, (second, mut text)) = (system_time(), LATEST.get());
    if second != seconds(time) {
        let _ = write!(&mut text[..], "{}", nearest(time));
        LATEST.set((seconds(time), text));
    }
    text
}

/// `httpdate` panics outside its range, and a file can have any time.
pub(crate) fn nearest(time: SystemTime) -> HttpDate {
    time.clamp(UNIX_EPOCH, UNIX_EPOCH + LAST_SECOND_OF_9999).into()
}

pub(crate) fn parse(text: &[u8]) -> Option<HttpDate> {
    str::from_utf8(text).ok()?.parse().ok()
}

/// Since 1970, and 0 before.
pub(crate) fn seconds(time: SystemTime) -> u64 {
    time.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs()
}

/// How long it is from `time` until the date reads differently.
pub(crate) fn rest_of_second(time: SystemTime) -> Duration {
    let elapsed = time.duration_since(UNIX_EPOCH).unwrap_or_default().subsec_nanos();
    Duration::from_secs(1) - Duration::from_nanos(elapsed.into())
}
