//! What the command line asks for.

use super::metadata::Leads;
use super::pattern::{Exclusions, Patterns};
use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

/// What is copied besides data.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Properties {
    pub mode: bool,
    pub times: bool,
    pub owner: bool,
    pub acl: bool,
}

/// One of the two trees. As a number, it is an index into pairs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum End {
    Source,
    Destination,
}

impl End {
    pub fn other(self) -> Self {
        if self == Self::Source { Self::Destination } else { Self::Source }
    }
}

#[derive(Debug, Default)]
pub struct Options {
    pub source: PathBuf,
    pub destination: PathBuf,
    /// All that followed the two folders, for the header.
    pub as_typed: String,
    /// The program that reaches a host, and its arguments. Empty for a local copy.
    pub transport: Vec<OsString>,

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
    pub copy_folder_links: bool,
    pub list_only: bool,
    /// `/CREATE`: files are made empty.
    pub placeholders: bool,
    /// `/NOCOPY`: not even those are made.
    pub no_files: bool,
    pub no_clones: bool,
    pub uncached: bool,
    pub packet_gap: Duration,
    /// The job files that were read, which a rerun needs.
    pub jobs: Vec<PathBuf>,

    pub files: Patterns,
    pub excluded: Exclusions,
    /// What an exclusion may also have meant. It is copied if it is new, and never destroyed.
    pub spared: Exclusions,
    /// The bits that Windows gives them.
    pub excluded_attributes: u32,
    pub exclude_file_links: bool,
    pub exclude_folder_links: bool,
    pub exclude_older: bool,
    pub exclude_newer: bool,
    pub exclude_changed: bool,
    pub exclude_extra: bool,
    pub exclude_lonely: bool,
    pub include_same: bool,
    pub include_tweaked: bool,
    pub include_modified: bool,
    /// `/SECFIX`: like `include_tweaked`, for twins that have the same data.
    pub fix_security: bool,
    pub coarse_times: bool,
    pub daylight_saving: bool,
    pub max_size: Option<u64>,
    pub min_size: Option<u64>,
    /// In nanoseconds since 1970.
    pub earliest: Option<i128>,
    pub latest: Option<i128>,

    pub log: Option<PathBuf>,
    pub append_log: bool,
    pub utf16_log: bool,
    pub tee: bool,
    pub verbose: bool,
    pub list_spared: bool,
    pub show_times: bool,
    pub no_sizes: bool,
    pub no_classes: bool,
    pub no_progress: bool,
    pub no_file_list: bool,
    pub no_folder_list: bool,
    pub no_header: bool,
    pub no_summary: bool,
    pub exact_bytes: bool,
}

impl Options {
    pub fn folder(&self, end: End) -> &PathBuf {
        if end == End::Source { &self.source } else { &self.destination }
    }

    /// The lists that an exclusion by path can be in.
    pub fn exclusions(&mut self) -> [&mut Patterns; 4] {
        let Self { excluded, spared, .. } = self;
        [&mut excluded.files, &mut excluded.folders, &mut spared.files, &mut spared.folders]
    }

    /// Whether the walk enters folders at `level`, where the root is 1.
    pub fn reaches(&self, level: u64) -> bool {
        self.recurse && self.levels.is_none_or(|levels| level <= levels)
    }

    pub fn has_patterns(&self) -> bool {
        [&self.files, &self.excluded.files, &self.excluded.folders].iter().any(|it| !it.is_empty())
    }

    pub fn deletes_extras(&self) -> bool {
        self.purge && !self.exclude_extra
    }

    /// Whether a link of the source is copied as what it leads to.
    pub fn follows(&self, leads: Leads) -> bool {
        !(self.copy_links || self.copy_folder_links && leads != Leads::ToFile)
    }

    pub fn excludes_links(&self) -> bool {
        self.exclude_folder_links || self.exclude_file_links
    }
}
