//! Noticing files that change, appear or come back while the torrent is served.

use super::{FileState, Storage, has_changed, is_about_the_file};
use crate::lock;
use crate::text::Quoted;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;
use unspool::time::sleep;

/// A file is hashed once it has been the same for this long.
const PERIOD: Duration = Duration::from_secs(5);
/// How many files are looked at in each period, beside those that are known to be changing.
const FILES_A_PERIOD: usize = 256;

impl Storage {
    /// Never returns.
    pub(crate) async fn watch(self: Arc<Self>) {
        let count = self.metainfo.layout.files.len();
        let mut in_turn = (0..count).cycle();
        loop {
            sleep(PERIOD).await;
            let mut files: BTreeSet<usize> = lock(&self.state).changing.clone();
            files.extend(in_turn.by_ref().take(FILES_A_PERIOD.min(count)));
            let mut settled = Vec::new();
            for file in files {
                if self.has_settled(file).await {
                    settled.push(file);
                }
            }
            if !settled.is_empty() {
                self.check_again(settled).await;
            }
        }
    }

    /// Looks at the file, and says whether a change to it is over.
    async fn has_settled(&self, file: usize) -> bool {
        let now = self.folder.look_at(self.path(file)).await;
        let before = lock(&self.state).files[file];
        match before {
            FileState::Trusted(version) if now == Some(version) => return false,
            FileState::Unusable(seen) if now == seen => return false,
            FileState::Changing(seen) if now == seen => return true,
            FileState::Trusted(_) => self.withdraw(file, &has_changed()),
            _ => {}
        }
        lock(&self.state).set(file, FileState::Changing(now));
        false
    }

    async fn check_again(self: &Arc<Self>, files: Vec<usize>) {
        let (before, mut problems) = (self.offered().count(), Vec::new());
        for &file in &files {
            // Any other failure is tried again in each period, and would fill the log.
            problems.extend(self.trust(file).await.err().filter(is_about_the_file));
        }
        problems.extend(self.check(&files, &Arc::default()).await);
        self.warn_of(&problems);
        let (good, all) = (self.offered().count(), self.metainfo.layout.piece_count());
        if good != before {
            let name = Quoted(&self.metainfo.name);
            self.log.info(format_args!("checked {name} again: {good} of {all} pieces are good"));
        }
    }
}
