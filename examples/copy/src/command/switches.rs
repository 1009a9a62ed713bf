//! What each of Robocopy's switches sets.

use super::address;
use crate::decide::options::{Options, Properties};
use crate::decide::select::{ATTRIBUTES, ENCRYPTED, HIDDEN, READ_ONLY};
use jiff::{Timestamp, civil::Date, tz::TimeZone};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::time::Duration;

const DEFAULT_OS_THREADS: usize = 8;
const MAX_OS_THREADS: u64 = 128;
/// An age from here on is a date.
const FIRST_DATE: u64 = 1900;
pub const UNKNOWN: &str = "this switch is not supported; see --help";

/// These ask for what is always done here, or for something that only Windows has.
const WITHOUT_EFFECT: [&str; 11] =
    ["B", "ETA", "FP", "256", "COMPRESS", "NOOFFLOAD", "REG", "SPARSE", "TBD", "TIMFIX", "UNICODE"];

/// The list that a word which is no switch is added to.
#[derive(Clone, Copy, PartialEq)]
pub enum List {
    Files,
    ExcludedFiles,
    ExcludedFolders,
}

/// What a switch leaves for its caller to do. A side is 0 for the source, 1 for the destination.
pub enum Effect<'a> {
    Set,
    Opens(List),
    Log(&'a OsStr),
    Folder(usize, &'a OsStr),
    Withhold(usize),
    Job(&'a OsStr),
    Save(&'a OsStr),
    Quit,
}

pub struct Switch<'a> {
    name: String,
    value: Option<&'a [u8]>,
}

impl<'a> Switch<'a> {
    /// A switch has one slash before its colon, and an absolute path has two.
    pub fn of(word: &'a OsStr) -> Option<Self> {
        let mut parts = word.as_bytes().strip_prefix(b"/")?.splitn(2, |&byte| byte == b':');
        let name = parts.next().filter(|name| !name.is_empty() && !name.contains(&b'/'))?;
        Some(Self { name: String::from_utf8_lossy(name).to_ascii_uppercase(), value: parts.next() })
    }

    pub fn is_known(word: &'a OsStr) -> bool {
        Self::of(word).is_some_and(|it| !matches!(it.apply(&mut Options::default()), Err(None)))
    }

    /// Whether it lets a command line do without its two folders.
    pub fn is_for_jobs(&self) -> bool {
        matches!(&*self.name, "JOB" | "SD" | "DD" | "NOSD" | "NODD" | "QUIT")
    }

    pub fn names_transport(&self) -> bool {
        matches!(&*self.name, "SSH" | "RSH")
    }

    /// Whether its value may have spaces.
    pub fn takes_path(&self) -> bool {
        ["JOB", "SAVE", "SD", "DD", "LOG", "UNILOG", "RSH"]
            .contains(&self.name.trim_end_matches('+'))
    }

    /// An error with no reason is an unknown switch.
    pub fn apply(&self, options: &mut Options) -> Result<Effect<'a>, Option<&'static str>> {
        match (self.name.as_str(), self.value) {
            ("IF", None) => return Ok(Effect::Opens(List::Files)),
            ("XF", None) => return Ok(Effect::Opens(List::ExcludedFiles)),
            ("XD", None) => return Ok(Effect::Opens(List::ExcludedFolders)),
            ("SD", Some(_)) => return Ok(Effect::Folder(0, self.path()?)),
            ("DD", Some(_)) => return Ok(Effect::Folder(1, self.path()?)),
            ("NOSD", None) => return Ok(Effect::Withhold(0)),
            ("NODD", None) => return Ok(Effect::Withhold(1)),
            ("JOB", _) => return Ok(Effect::Job(self.path()?)),
            ("SAVE", _) => return Ok(Effect::Save(self.path()?)),
            ("QUIT", None) => return Ok(Effect::Quit),
            ("LOG" | "LOG+" | "UNILOG" | "UNILOG+", _) => {
                options.append_log = self.name.ends_with('+');
                options.utf16_log = self.name.starts_with("UNI");
                return Ok(Effect::Log(self.path()?));
            }
            ("SSH", None) if options.transport.is_empty() => options.transport = vec!["ssh".into()],
            ("SSH", None) => {}
            ("RSH", command) => options.transport = address::words_of(command.unwrap_or_default())?,
            ("E", None) => (options.recurse, options.empty_folders) = (true, true),
            ("MIR", None) => {
                (options.recurse, options.empty_folders, options.purge) = (true, true, true);
            }
            ("MOVE", None) => (options.move_files, options.move_folders) = (true, true),
            ("MT", None) => options.os_threads = Some(DEFAULT_OS_THREADS),
            ("MT", _) => match self.number()? {
                count @ 1..=MAX_OS_THREADS => options.os_threads = Some(count as usize),
                _ => return Err(Some("needs a number from 1 to 128")),
            },
            ("LEV", _) => options.levels = Some(self.number()?).filter(|&levels| levels > 0),
            ("R", _) => options.retries = self.number()?,
            ("W", _) => options.retry_wait = Duration::from_secs(self.number()?),
            ("MAX", _) => options.max_size = Some(self.number()?),
            ("MIN", _) => options.min_size = Some(self.number()?),
            ("MAXAGE", _) => options.earliest = Some(self.moment()?),
            ("MINAGE", _) => options.latest = Some(self.moment()?),
            ("IPG", _) => options.packet_gap = Duration::from_millis(self.number()?),
            ("XA", _) => options.excluded_attributes |= self.attributes()?,
            ("A-", _) if self.attributes()? & READ_ONLY == 0 => {}
            ("A+", _) if self.attributes()? & (READ_ONLY | HIDDEN | ENCRYPTED) == 0 => {}
            ("A+", _) => return Err(Some("cannot make a copy read-only, hidden or encrypted")),
            ("A-", _) => {
                return Err(Some("cannot take R: a copy gives no more access than its source"));
            }
            ("SPARSE", Some(b"Y" | b"y")) => {}
            ("COPY", _) => {
                options.file_properties = self
                    .letters(b"DATSOUX")
                    .filter(|letters| letters.contains(&b'D'))
                    .map(|letters| properties(&letters))
                    .ok_or("needs D, and may have A, T, S, O, U and X")?;
            }
            ("SEC", None) => options.file_properties = properties(b"DATS"),
            ("COPYALL", None) => options.file_properties = properties(b"DATSOU"),
            ("DCOPY", _) => {
                let letters = self.letters(b"DATEX").ok_or("takes D, A, T, E and X")?;
                options.folder_properties = properties(&letters);
            }
            ("NOCOPY", None) => (options.placeholders, options.no_files) = (true, true),
            ("NODCOPY", None) => options.folder_properties = Properties::default(),
            (name, None) if WITHOUT_EFFECT.contains(&name) => {}
            (name, None) => *flag(name, options).ok_or(None)? = true,
            (_, Some(_)) => return Err(None),
        }
        Ok(Effect::Set)
    }

    fn path(&self) -> Result<&'a OsStr, &'static str> {
        let path = self.value.filter(|path| !path.is_empty());
        path.map(OsStr::from_bytes).ok_or("needs a file's path")
    }

    fn number(&self) -> Result<u64, &'static str> {
        let digits = self.value.and_then(|value| str::from_utf8(value).ok());
        digits.and_then(|digits| digits.parse().ok()).ok_or("needs a whole number after a colon")
    }

    /// So many days ago, or the start of a local date, in nanoseconds since 1970.
    fn moment(&self) -> Result<i128, &'static str> {
        let number = self.number()?;
        if number < FIRST_DATE {
            let age = Duration::from_secs(number * 24 * 60 * 60);
            return Ok(Timestamp::now().as_nanosecond() - age.as_nanos() as i128);
        }
        let (year, month, day) = (number / 10_000, number / 100 % 100, number % 100);
        (FIRST_DATE..10_000)
            .contains(&year)
            .then(|| Date::new(year as i16, month as i8, day as i8)?.to_zoned(TimeZone::system()))
            .and_then(Result::ok)
            .map(|start| start.timestamp().as_nanosecond())
            .ok_or("needs a number of days below 1900, or a date as YYYYMMDD")
    }

    fn letters(&self, allowed: &[u8]) -> Option<Vec<u8>> {
        let letters = self.value.filter(|letters| !letters.is_empty())?.to_ascii_uppercase();
        letters.iter().all(|letter| allowed.contains(letter)).then_some(letters)
    }

    fn attributes(&self) -> Result<u32, &'static str> {
        let letters =
            self.letters(&ATTRIBUTES.map(|it| it.0)).ok_or("takes letters of RASHCNETO")?;
        Ok(ATTRIBUTES.iter().filter(|it| letters.contains(&it.0)).map(|it| it.1).sum())
    }
}

fn properties(letters: &[u8]) -> Properties {
    let has = |letter| letters.contains(&letter);
    Properties { mode: has(b'A') || has(b'S'), times: has(b'T'), owner: has(b'O'), acl: has(b'S') }
}

fn flag<'a>(name: &str, options: &'a mut Options) -> Option<&'a mut bool> {
    Some(match name {
        "S" => &mut options.recurse,
        "PURGE" => &mut options.purge,
        "MOV" => &mut options.move_files,
        "Z" | "ZB" => &mut options.restartable,
        "SL" => &mut options.copy_links,
        "SJ" => &mut options.copy_folder_links,
        "SECFIX" => &mut options.fix_security,
        "IM" => &mut options.include_modified,
        "CREATE" => &mut options.placeholders,
        "NOCLONE" => &mut options.no_clones,
        "J" => &mut options.uncached,
        "XJF" => &mut options.exclude_file_links,
        "DST" => &mut options.daylight_saving,
        "IT" => &mut options.include_tweaked,
        "X" => &mut options.list_spared,
        "V" => &mut options.verbose,
        "TS" => &mut options.show_times,
        "NS" => &mut options.no_sizes,
        "NC" => &mut options.no_classes,
        "XJ" | "XJD" => &mut options.exclude_folder_links,
        "FFT" => &mut options.coarse_times,
        "XO" => &mut options.exclude_older,
        "XN" => &mut options.exclude_newer,
        "XC" => &mut options.exclude_changed,
        "XX" => &mut options.exclude_extra,
        "XL" => &mut options.exclude_lonely,
        "IS" => &mut options.include_same,
        "L" => &mut options.list_only,
        "TEE" => &mut options.tee,
        "NP" => &mut options.no_progress,
        "NFL" => &mut options.no_file_list,
        "NDL" => &mut options.no_folder_list,
        "NJH" => &mut options.no_header,
        "NJS" => &mut options.no_summary,
        "BYTES" => &mut options.exact_bytes,
        _ => return None,
    })
}
