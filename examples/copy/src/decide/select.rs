//! Which names the command line covers.

use super::metadata::{Entry, Leads, Metadata};
use super::options::Options;
use super::pattern::Exclusions;
use std::ffi::OsStr;
use std::path::Path;

pub const READ_ONLY: u32 = 0x1;
pub const HIDDEN: u32 = 0x2;
pub const ARCHIVE: u32 = 0x20;
pub const ENCRYPTED: u32 = 0x4000;

/// Where Windows keeps a volume's restore points. Robocopy does not purge it either.
const RESTORE_POINTS: &str = "System Volume Information";

/// Robocopy's letters, and the bits that Windows gives them.
pub const ATTRIBUTES: [(u8, u32); 9] = [
    (b'R', READ_ONLY),
    (b'H', HIDDEN),
    (b'S', 0x4),
    (b'A', ARCHIVE),
    (b'T', 0x100),
    (b'C', 0x800),
    (b'O', 0x1000),
    (b'N', 0x2000),
    (b'E', ENCRYPTED),
];

/// The selection as it applies in one folder.
pub struct Selection<'a> {
    pub options: &'a Options,
    /// The folder's path in the source, in the destination, and from the roots.
    pub paths: [&'a Path; 3],
    pub level: u64,
    pub source_ignores_case: bool,
    /// Whether either side does, here or on the way here.
    pub any_ignores_case: bool,
    /// Whether an exclusion may have meant this folder, or a folder above it.
    pub may_be_excluded: bool,
}

impl Selection<'_> {
    /// Whether the depth and the file patterns take in a name of the source.
    pub fn asks_for(&self, name: &OsStr, entry: Entry) -> bool {
        match entry.is_folder() {
            true => self.options.reaches(self.level + 1),
            false => self.is_named(name, self.source_ignores_case),
        }
    }

    pub fn excludes(&self, name: &OsStr, entry: Entry) -> bool {
        let is_excluded_link = match entry.link {
            Some(Leads::ToFolder) => self.options.exclude_folder_links,
            Some(_) => self.options.exclude_file_links,
            None => false,
        };
        is_excluded_link || self.is_among(&self.options.excluded, name, entry)
    }

    /// Whether an exclusion may have meant the name, though it does not say so.
    pub fn may_exclude(&self, name: &OsStr, entry: Entry) -> bool {
        self.may_be_excluded || self.is_among(&self.options.spared, name, entry)
    }

    /// Whether a purge must pass over a name of the destination. Every doubt counts for sparing.
    pub fn spares(&self, name: &OsStr, entry: Entry) -> bool {
        let options = self.options;
        self.excludes(name, entry)
            || self.may_exclude(name, entry)
            || self.level == 1 && name.eq_ignore_ascii_case(RESTORE_POINTS)
            || !entry.is_folder() && !self.is_named(name, false)
            || entry.link == Some(Leads::Nowhere) && options.exclude_folder_links
            || is_hidden(name) && options.excluded_attributes & HIDDEN != 0
    }

    fn is_named(&self, name: &OsStr, ignores_case: bool) -> bool {
        self.options.files.is_empty() || self.options.files.matches(name, &[], ignores_case)
    }

    fn is_among(&self, exclusions: &Exclusions, name: &OsStr, entry: Entry) -> bool {
        // To its user, a link to a folder is a folder, even while that is not mounted.
        let may_be_folder = entry.is_folder() || entry.link.is_some_and(|it| it != Leads::ToFile);
        let (paths, ignores_case) = (&self.paths, self.any_ignores_case);
        may_be_folder && exclusions.folders.matches(name, paths, ignores_case)
            || !entry.is_folder() && exclusions.files.matches(name, paths, ignores_case)
    }
}

/// Whether a file has a wanted size, age and attributes. `stored` are those that NTFS keeps.
pub fn passes_filters(options: &Options, name: &OsStr, file: &Metadata, stored: u32) -> bool {
    let bit = |is_set, bit| if is_set { bit } else { 0 };
    let attributes = stored | bit(is_hidden(name), HIDDEN) | bit(file.mode & 0o200 == 0, READ_ONLY);
    attributes & options.excluded_attributes == 0
        && options.max_size.is_none_or(|max| file.size <= max)
        && options.min_size.is_none_or(|min| file.size >= min)
        && options.earliest.is_none_or(|earliest| file.modified >= earliest)
        && options.latest.is_none_or(|latest| file.modified <= latest)
}

fn is_hidden(name: &OsStr) -> bool {
    name.as_encoded_bytes().starts_with(b".")
}
