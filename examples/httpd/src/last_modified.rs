//! The date of a file, as a validator: each version of a path has a later one than the last.
//!
//! The time of modification will not do, since deploys set it: to that of the source, to 1970, or
//! back to that of an older release. The time of the last status change cannot be set. Even that
//! repeats, if a file changes twice in a second or a link is switched between two releases that
//! were unpacked together. So the date that each path last had is remembered.
//!
//! `wget -N` and `curl -z` discard a response whose date is not later than their copy's, which may
//! be the time of the download. So a new version must be later than the last sight of the old one.

use crate::date;
use crate::memo::Memo;
use crate::release::Release;
use crate::snapshot::hash;
use httpdate::HttpDate;
use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};
use unspool::fs::Metadata;
use unspool::time::system_time;

/// The end of 1980. Read-only images give every file the first day of 1970 or of 1980.
const LAST_PLACEHOLDER: u64 = 347_155_199;

#[derive(Debug, Default)]
pub(crate) struct Dates {
    remembered: Memo<Dated>,
    release: Release,
}

#[derive(Clone, Copy, Debug, Default)]
struct Dated {
    version: u64,
    second: u64,
    /// When the path last had this version.
    seen: u64,
}

impl Dates {
    /// It may be the next second.
    pub(crate) async fn of(
        &self,
        root: &Path,
        path: &Path,
        version: u64,
        metadata: &Metadata,
    ) -> HttpDate {
        let key = hash(path);
        let is_known = self.remembered.get(key).is_some();
        let released = if is_known { 0 } else { self.release.date(root).await };
        let now = date::seconds(system_time());
        let times = [metadata.modified(), metadata.changed()].map(date::seconds);
        let is_credible = |time: &u64| (LAST_PLACEHOLDER + 1..=now).contains(time);
        let changed = times.into_iter().filter(is_credible).max().unwrap_or(now);
        let second = if is_credible(&released) { changed.max(released) } else { changed };
        let own = Dated { version, second, seen: now };
        let Dated { second, .. } = self.remembered.update(key, |last| own.after(last));
        date::nearest(UNIX_EPOCH + Duration::from_secs(second))
    }
}

impl Dated {
    fn after(self, last: Option<Self>) -> Self {
        match last {
            Some(last) if last.version == self.version => Self { second: last.second, ..self },
            // No client has seen that date yet.
            Some(last) if last.second > self.seen => Self { second: last.second, ..self },
            Some(last) if last.second.max(last.seen) >= self.second => {
                Self { second: self.seen.max(last.second.max(last.seen) + 1), ..self }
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
            (4, 140, 155, 155),
            (5, 157, 159, 157),
            (3, 100, 160, 160),
            (3, 100, 170, 160),
            (6, 170, 170, 171),
        ] {
            let dated = Dated { version, second, seen: now }.after(last);
            assert_eq!(dated.second, expected, "version {version} at {now}");
            last = Some(dated);
        }
    }
}
