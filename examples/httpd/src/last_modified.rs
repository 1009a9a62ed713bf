//! The date of a file, as a validator: two versions of one path never share it.
//!
//! The time of modification will not do, since deploys set it: to that of the source, to 1970, or
//! back to that of an older release. The time of the last status change cannot be set. Even that
//! repeats, if a file changes twice in a second or a link is switched between two releases that
//! were unpacked together. So the date that each path last had is remembered.

use crate::date;
use crate::memo::Memo;
use crate::snapshot::hash;
use httpdate::HttpDate;
use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};
use unspool::fs::Metadata;
use unspool::time::system_time;

/// The end of 1980. Read-only images give every file the first day of 1970 or of 1980.
const LAST_PLACEHOLDER: u64 = 347_155_199;

#[derive(Debug, Default)]
pub(crate) struct Dates(Memo<Dated>);

#[derive(Clone, Copy, Debug, Default)]
struct Dated {
    version: u64,
    second: u64,
}

impl Dates {
    /// `None` until its second has come, as `Last-Modified` must not be later than `Date`.
    pub(crate) fn of(&self, path: &Path, version: u64, metadata: &Metadata) -> Option<HttpDate> {
        let now = date::seconds(system_time());
        let times = [metadata.modified(), metadata.changed()].map(date::seconds);
        let credible = times.into_iter().filter(|time| (LAST_PLACEHOLDER + 1..=now).contains(time));
        let own = Dated { version, second: credible.max().unwrap_or(now) };
        let Dated { second, .. } = self.0.update(hash(path), |last| own.after(last, now));
        (second <= now).then(|| date::nearest(UNIX_EPOCH + Duration::from_secs(second)))
    }
}

impl Dated {
    fn after(self, last: Option<Self>, now: u64) -> Self {
        match last {
            Some(last) if last.version == self.version => last,
            // No client has seen that date yet.
            Some(last) if last.second > now => Self { second: last.second, ..self },
            Some(last) if last.second >= self.second => {
                Self { second: now.max(last.second + 1), ..self }
            }
            _ => self,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_new_version_gets_a_later_date_that_runs_at_most_a_second_ahead() {
        let mut last = None;
        for (version, second, now, expected) in [
            (1, 100, 100, 100),
            (2, 100, 100, 101),
            (3, 100, 100, 101),
            (3, 100, 150, 101),
            (4, 140, 150, 140),
            (3, 100, 160, 160),
        ] {
            let dated = Dated { version, second }.after(last, now);
            assert_eq!(dated.second, expected, "version {version} at {now}");
            last = Some(dated);
        }
    }
}
