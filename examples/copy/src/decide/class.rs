//! Robocopy's classes for a file of the source, and which of them are copied.

use super::metadata::{Metadata, NANOSECONDS, Volume};
use super::options::Options;

const FAT_STEP: i128 = 2 * NANOSECONDS;
const EXFAT_STEP: i128 = NANOSECONDS / 100;
const HOUR: i128 = 3600 * NANOSECONDS;
/// The first and last times that FAT and exFAT hold, in the mount's time zone.
const FAT_RANGE: [i128; 2] = [315_532_800 * NANOSECONDS, 4_354_819_199 * NANOSECONDS];
const WIDEST_ZONE: i128 = 14 * HOUR;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Class {
    Lonely,
    Same,
    Tweaked,
    /// The same time and size, and other data.
    Modified,
    Changed,
    /// The sizes differ, and rounding or a tolerance hides which is the newer.
    Unordered,
    Newer,
    Older,
}

impl Class {
    /// By time, size and type. `volumes` are those of the source and of the destination.
    pub fn of(source: &Metadata, twin: &Metadata, volumes: [Volume; 2], options: &Options) -> Self {
        let lead = source.modified - twin.modified;
        let is_within = |tolerance: i128| {
            lead.abs() <= tolerance
                || options.daylight_saving && (lead.abs() - HOUR).abs() <= tolerance
        };
        let is_equal = is_within(if options.coarse_times { FAT_STEP } else { 0 });
        let is_rounded = !is_equal && {
            let twin_step = time_step(twin, volumes[1]);
            is_within(twin_step.max(time_step(source, volumes[0])) - 1)
                || twin_step >= EXFAT_STEP && is_clamped(source, twin)
        };
        let is_alike = (source.size, source.file_type) == (twin.size, twin.file_type);
        match (is_equal, is_rounded) {
            (false, false) if lead > 0 => Self::Newer,
            (false, false) => Self::Older,
            _ if is_alike => Self::Same,
            // `/FFT` and `/DST` must not hand `/XO` a destination that is newer by the clock.
            (true, _) if lead < 0 && options.exclude_older => Self::Unordered,
            (true, _) if lead > 0 && options.exclude_newer => Self::Unordered,
            (true, _) => Self::Changed,
            (false, true) => Self::Unordered,
        }
    }

    pub fn is_copied(self, options: &Options) -> bool {
        match self {
            Self::Lonely => !(options.exclude_lonely || options.no_files),
            _ if options.placeholders => false,
            Self::Same => options.include_same,
            Self::Tweaked | Self::Modified => true,
            Self::Changed | Self::Unordered => !options.exclude_changed,
            Self::Newer => !options.exclude_newer,
            Self::Older => !options.exclude_older,
        }
    }

    pub fn label(self) -> &'static str {
        match self {
            Self::Lonely => "New File",
            Self::Same => "Same",
            Self::Tweaked => "Tweaked",
            Self::Modified => "Modified",
            Self::Changed | Self::Unordered => "Changed",
            Self::Newer => "Newer",
            Self::Older => "Older",
        }
    }

    /// For a file that is skipped. As in Robocopy, it is in lower case.
    pub fn skipped_label(self) -> String {
        if self == Self::Lonely { "lonely".into() } else { self.label().to_lowercase() }
    }
}

/// How finely the file system keeps the times of `file`. A program can make the time of
/// modification round, but only the file system can make the time of change round too.
fn time_step(file: &Metadata, volume: Volume) -> i128 {
    match volume {
        Volume::Fat => FAT_STEP,
        Volume::ExFat => EXFAT_STEP,
        Volume::Fuse | Volume::Other => [NANOSECONDS, EXFAT_STEP, 1_000_000, 1_000, 100]
            .into_iter()
            .find(|step| file.modified % step == 0 && file.changed % step == 0)
            .unwrap_or(1),
    }
}

fn is_clamped(source: &Metadata, twin: &Metadata) -> bool {
    let [first, last] = FAT_RANGE;
    let is_at = |end: i128| (twin.modified - end).abs() <= WIDEST_ZONE;
    source.modified < twin.modified && is_at(first)
        || source.modified > twin.modified && is_at(last)
}

#[cfg(test)]
mod tests {
    use super::super::metadata::{FileType, Identity};
    use super::*;

    const NOON: i128 = 1_700_000_000 * NANOSECONDS;
    const FINE: i128 = NOON + 123_456_789;

    fn file(size: u64, modified: i128, changed: i128) -> Metadata {
        Metadata {
            identity: Identity { device: 1, inode: 1 },
            file_type: FileType::RegularFile,
            mode: 0o644,
            user: 0,
            group: 0,
            links: 1,
            size,
            has_holes: false,
            is_mount: false,
            accessed: 0,
            modified,
            changed,
        }
    }

    #[test]
    fn times_are_compared_as_finely_as_both_sides_keep_them() {
        let first = FAT_RANGE[0];
        for (source, twin, volume, class) in [
            (FINE, file(1, NOON, FINE), Volume::Other, Class::Newer),
            (FINE, file(1, FINE - 89, NOON + 700), Volume::Fuse, Class::Same),
            (FINE + 100, file(1, FINE - 89, NOON + 700), Volume::Fuse, Class::Newer),
            (FINE, file(1, NOON, NOON), Volume::Fuse, Class::Same),
            (FINE, file(2, NOON, NOON), Volume::Fuse, Class::Unordered),
            (FINE, file(1, NOON, NOON), Volume::ExFat, Class::Newer),
            (FINE + NANOSECONDS, file(1, NOON, NOON), Volume::Fuse, Class::Newer),
            (FINE + NANOSECONDS, file(1, NOON, NOON), Volume::Fat, Class::Same),
            (0, file(1, first, first), Volume::ExFat, Class::Same),
            (0, file(1, first, FINE), Volume::Other, Class::Older),
        ] {
            let (source, volumes) = (file(1, source, FINE), [Volume::Other, volume]);
            assert_eq!(Class::of(&source, &twin, volumes, &Options::default()), class, "{twin:?}");
        }
    }
}
