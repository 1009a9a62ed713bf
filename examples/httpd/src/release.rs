//! When the release that is being served was put in place.
//!
//! Switching a link or renaming a folder changes none of the files below it. A server that never
//! saw the previous release can tell only from the link or the folder itself.

use crate::date;
use std::path::Path;
use std::sync::{Mutex, PoisonError};
use unspool::fs::{self, FileKind};
use unspool::time::system_time;

#[derive(Debug, Default)]
pub(crate) struct Release(Mutex<Check>);

/// In seconds since 1970.
#[derive(Clone, Copy, Debug, Default)]
struct Check {
    made: u64,
    found: u64,
}

impl Release {
    /// In seconds since 1970, or 0 if nothing tells. It asks the disk about once a second.
    pub(crate) async fn date(&self, root: &Path) -> u64 {
        let lock = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let (last, now) = (*lock(), date::seconds(system_time()));
        if last.made == now {
            return last.found;
        }
        let found = last_switch(root).await;
        *lock() = Check { made: now, found };
        found
    }
}

async fn last_switch(root: &Path) -> u64 {
    let mut latest = 0;
    // With a final slash, a link would be followed.
    for path in root.components().as_path().ancestors() {
        let Ok(metadata) = fs::symlink_metadata(path).await else { continue };
        // A new entry in a folder sets both of its times. Renaming the folder sets only one.
        if metadata.kind() == FileKind::Symlink || metadata.changed() != metadata.modified() {
            latest = latest.max(date::seconds(metadata.changed()));
        }
    }
    latest
}
