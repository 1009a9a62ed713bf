//! What the command line asks for.

use crate::pattern::Patterns;
use std::path::PathBuf;
use std::time::Duration;

/// What is copied besides data.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Properties {
    pub mode: bool,
    pub times: bool,
    pub owner: bool,
}

#[derive(Debug, Default)]
pub struct Options {
    pub source: PathBuf,
    pub destination: PathBuf,
    /// All that followed the two folders, for the header.
    pub as_typed: String,

    pub recurse: bool,
    pub empty_folders: bool,
    pub levels: Option<u64>,
    pub purge: bool,
    pub move_files: bool,
    pub move_folders: bool,
    pub restartable: bool,
    pub retries: u64,
    pub retry_wait: Duration,
    pub os_threads: Option<usize>,
    pub file_properties: Properties,
    pub folder_properties: Properties,
    pub copy_links: bool,
    pub list_only: bool,

    pub files: Patterns,
    pub excluded_files: Patterns,
    pub excluded_folders: Patterns,
    pub exclude_folder_links: bool,
    pub exclude_older: bool,
    pub exclude_newer: bool,
    pub exclude_changed: bool,
    pub exclude_extra: bool,
    pub exclude_lonely: bool,
    pub include_same: bool,
    pub coarse_times: bool,
    pub max_size: Option<u64>,
    pub min_size: Option<u64>,
    /// In nanoseconds since 1970.
    pub earliest: Option<i128>,
    pub latest: Option<i128>,

    pub log: Option<PathBuf>,
    pub append_log: bool,
    pub tee: bool,
    pub no_progress: bool,
    pub no_file_list: bool,
    pub no_folder_list: bool,
    pub no_header: bool,
    pub no_summary: bool,
    pub exact_bytes: bool,
}

impl Options {
    /// Whether the walk enters folders at `level`, where the root is 1.
    pub fn reaches(&self, level: u64) -> bool {
        self.recurse && self.levels.is_none_or(|levels| level <= levels)
    }

    pub fn deletes_extras(&self) -> bool {
        self.purge && !self.exclude_extra
    }
}
