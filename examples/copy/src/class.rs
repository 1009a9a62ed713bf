//! Robocopy's classes for a file of the source, and which of them are copied.

use crate::metadata::{Metadata, NANOSECONDS};
use crate::options::Options;

const FAT_PRECISION: i128 = 2 * NANOSECONDS;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Class {
    Lonely,
    Same,
    Changed,
    Newer,
    Older,
}

impl Class {
    pub fn of(source: &Metadata, destination: Option<&Metadata>, options: &Options) -> Self {
        let Some(destination) = destination else { return Self::Lonely };
        let tolerance = if options.coarse_times { FAT_PRECISION } else { 0 };
        match source.modified - destination.modified {
            lead if lead > tolerance => Self::Newer,
            lead if lead < -tolerance => Self::Older,
            _ if source.size != destination.size => Self::Changed,
            _ if source.file_type != destination.file_type => Self::Changed,
            _ => Self::Same,
        }
    }

    pub fn is_copied(self, options: &Options) -> bool {
        match self {
            Self::Lonely => !options.exclude_lonely,
            Self::Same => options.include_same,
            Self::Changed => !options.exclude_changed,
            Self::Newer => !options.exclude_newer,
            Self::Older => !options.exclude_older,
        }
    }

    pub fn label(self) -> &'static str {
        match self {
            Self::Lonely => "New File",
            Self::Same => "Same",
            Self::Changed => "Changed",
            Self::Newer => "Newer",
            Self::Older => "Older",
        }
    }
}

pub fn has_wanted_size_and_age(file: &Metadata, options: &Options) -> bool {
    options.max_size.is_none_or(|max| file.size <= max)
        && options.min_size.is_none_or(|min| file.size >= min)
        && options.earliest.is_none_or(|earliest| file.modified >= earliest)
        && options.latest.is_none_or(|latest| file.modified <= latest)
}
