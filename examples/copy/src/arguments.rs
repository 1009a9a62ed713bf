//! Reads Robocopy's command line.

use crate::options::{Options, Properties};
use crate::text::printable;
use jiff::{Timestamp, civil::Date, tz::TimeZone};
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::time::Duration;

const DEFAULT_RETRIES: u64 = 3;
const DEFAULT_RETRY_WAIT: Duration = Duration::from_secs(5);
const DEFAULT_OS_THREADS: usize = 8;
const MAX_OS_THREADS: u64 = 128;
/// An age from here on is a date.
const FIRST_DATE: u64 = 1900;
const USAGE: &str = "usage: unspool-copy SOURCE DESTINATION [patterns] [switches]; see --help";

/// The list that a word which is no switch is added to.
#[derive(Clone, Copy, PartialEq)]
enum List {
    Files,
    ExcludedFiles,
    ExcludedFolders,
}

struct Switch<'a> {
    name: String,
    value: Option<&'a [u8]>,
}

pub fn parse(arguments: Vec<OsString>) -> Result<Options, String> {
    let [source, destination, rest @ ..] = &arguments[..] else { return Err(USAGE.into()) };
    if arguments.iter().any(|word| word.is_empty()) {
        return Err("an argument is empty".into());
    }
    for folder in [source, destination] {
        // Or else `unspool-copy folder /MIR` would make a folder named /MIR.
        let is_known = |switch: Switch| switch.apply(&mut Options::default()) != Err(None);
        if folder.as_bytes().starts_with(b"-") || Switch::of(folder).is_some_and(is_known) {
            return Err(format!("{} is a switch, not a folder; {USAGE}", printable(folder)));
        }
    }
    let mut options = Options {
        source: source.into(),
        destination: destination.into(),
        as_typed: rest.iter().map(printable).collect::<Vec<_>>().join(" "),
        retries: DEFAULT_RETRIES,
        retry_wait: DEFAULT_RETRY_WAIT,
        file_properties: Properties { mode: true, times: true, owner: false },
        folder_properties: Properties { mode: true, times: false, owner: false },
        ..Options::default()
    };
    let mut list = List::Files;
    for (index, word) in rest.iter().enumerate() {
        let refuse = |reason: &str| format!("{}: {reason}", printable(word));
        if let Some(switch) = Switch::of(word) {
            list = switch.apply(&mut options).map_err(|why| refuse(why.unwrap_or(UNKNOWN)))?;
            if list != List::Files && rest.get(index + 1).is_none_or(|w| Switch::of(w).is_some()) {
                return Err(refuse("needs at least one name or path"));
            }
            continue;
        }
        let patterns = match list {
            List::Files if word.as_bytes().starts_with(b"-") => return Err(refuse(UNKNOWN)),
            List::Files if word.as_bytes().contains(&b'/') => {
                return Err(refuse("a pattern is for a file's name, and cannot be a path"));
            }
            List::Files => &mut options.files,
            List::ExcludedFiles => &mut options.excluded_files,
            List::ExcludedFolders => &mut options.excluded_folders,
        };
        patterns.add(word);
    }
    options.folder_properties.owner = options.file_properties.owner;
    Ok(options)
}

const UNKNOWN: &str = "this switch is not supported; see --help";

impl<'a> Switch<'a> {
    /// A switch has one slash before its colon, and an absolute path has two.
    fn of(word: &'a OsStr) -> Option<Self> {
        let mut parts = word.as_bytes().strip_prefix(b"/")?.splitn(2, |&byte| byte == b':');
        let name = parts.next().filter(|name| !name.is_empty() && !name.contains(&b'/'))?;
        Some(Self { name: String::from_utf8_lossy(name).to_ascii_uppercase(), value: parts.next() })
    }

    /// Returns the list for the words that follow. An error with no reason is an unknown switch.
    fn apply(&self, options: &mut Options) -> Result<List, Option<&'static str>> {
        match (self.name.as_str(), self.value) {
            ("XF", None) => return Ok(List::ExcludedFiles),
            ("XD", None) => return Ok(List::ExcludedFolders),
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
            ("COPY", _) => {
                options.file_properties = self
                    .properties(b"DATSO")
                    .filter(|_| self.has_letter(b'D'))
                    .ok_or("needs D, and may have A, T, S and O")?;
            }
            ("DCOPY", _) => {
                options.folder_properties = self.properties(b"DAT").ok_or("takes D, A and T")?;
            }
            ("LOG" | "LOG+", path) => {
                let path = path.filter(|path| !path.is_empty()).ok_or("needs a file's path")?;
                options.log = Some(OsStr::from_bytes(path).into());
                options.append_log = self.name == "LOG+";
            }
            (name, None) => *flag(name, options).ok_or(None)? = true,
            (_, Some(_)) => return Err(None),
        }
        Ok(List::Files)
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

    fn has_letter(&self, letter: u8) -> bool {
        self.value.unwrap_or_default().to_ascii_uppercase().contains(&letter)
    }

    fn properties(&self, allowed: &[u8]) -> Option<Properties> {
        let letters = self.value.filter(|letters| !letters.is_empty())?.to_ascii_uppercase();
        letters.iter().all(|letter| allowed.contains(letter)).then(|| Properties {
            mode: self.has_letter(b'A') || self.has_letter(b'S'),
            times: self.has_letter(b'T'),
            owner: self.has_letter(b'O'),
        })
    }
}

fn flag<'a>(name: &str, options: &'a mut Options) -> Option<&'a mut bool> {
    Some(match name {
        "S" => &mut options.recurse,
        "PURGE" => &mut options.purge,
        "MOV" => &mut options.move_files,
        "Z" => &mut options.restartable,
        "SL" => &mut options.copy_links,
        "XJ" => &mut options.exclude_folder_links,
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
