//! What `/Z` keeps of an unfinished file. `docs/copy.md` gives the format, which every later
//! release must go on reading.

use crate::metadata::Metadata;
use rustix::fs::{self, AtFlags, FileType, FlockOperation, Mode, OFlags};
use rustix::io::Errno;
use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, Read};
use std::os::fd::BorrowedFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;

const VERSION: u32 = 1;
const LONGEST_STATE: u64 = 4096;

/// The names of the data and of the state, for the file `name`.
pub fn names(name: &OsStr) -> [OsString; 2] {
    let hash = fnv1a(name.as_bytes());
    ["part", "state"].map(|ending| format!(".unspool-copy.{hash:016x}.{ending}").into())
}

/// Part of the format, so it cannot be a hash that a library is free to change.
fn fnv1a(bytes: &[u8]) -> u64 {
    let mix = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
    bytes.iter().fold(0xcbf2_9ce4_8422_2325, mix)
}

/// The source's version, and how much of it is durably copied.
#[derive(Debug, PartialEq)]
struct State {
    size: u64,
    inode: u64,
    modified: i128,
    changed: i128,
    offset: u64,
}

impl State {
    fn new(source: &Metadata, offset: u64) -> Self {
        let Metadata { size, modified, changed, identity, .. } = *source;
        Self { size, inode: identity.inode, modified, changed, offset }
    }

    fn encode(&self) -> String {
        let Self { size, inode, modified, changed, offset } = self;
        let fields = format!(
            "unspool-copy-restart {VERSION}\nsize {size}\ninode {inode}\nmodified {modified}\n\
             changed {changed}\noffset {offset}\n"
        );
        format!("{fields}check {:016x}\n", fnv1a(fields.as_bytes()))
    }

    fn decode(text: &str) -> Option<Self> {
        let mut values = text.lines().skip(1).map(|line| Some(line.split_once(' ')?.1));
        let state = Self {
            size: values.next()??.parse().ok()?,
            inode: values.next()??.parse().ok()?,
            modified: values.next()??.parse().ok()?,
            changed: values.next()??.parse().ok()?,
            offset: values.next()??.parse().ok()?,
        };
        // This checks the version, the keys and the sum.
        (state.encode() == text && state.offset <= state.size).then_some(state)
    }
}

pub struct Partial {
    pub data: File,
    pub data_name: OsString,
    /// Where the copy goes on from.
    pub offset: u64,
    state: File,
    state_name: OsString,
}

impl Partial {
    /// Takes up what an earlier run left, or starts anew. `None` means that the names are taken by
    /// something else, or by a run that is still going.
    pub fn open(folder: BorrowedFd, name: &OsStr, source: &Metadata) -> io::Result<Option<Self>> {
        let [data_name, state_name] = names(name);
        let Some(state) = open_own(folder, &state_name)? else { return Ok(None) };
        if fs::flock(&state, FlockOperation::NonBlockingLockExclusive) == Err(Errno::WOULDBLOCK) {
            return Ok(None);
        }
        let Some(data) = open_own(folder, &data_name)? else {
            return Ok(fs::unlinkat(folder, &state_name, AtFlags::empty()).map(|()| None)?);
        };
        let mut text = Vec::new();
        (&state).take(LONGEST_STATE).read_to_end(&mut text)?;
        let length = data.metadata()?.len();
        let offset = State::decode(&String::from_utf8_lossy(&text))
            .filter(|found| *found == State::new(source, found.offset) && found.offset <= length)
            .map_or(0, |found| found.offset);
        if offset == 0 && !text.is_empty() {
            // The old state must not come back after a crash, to vouch for the new data.
            state.set_len(0)?;
            state.sync_data()?;
        }
        data.set_len(offset)?;
        Ok(Some(Self { data, data_name, offset, state, state_name }))
    }

    /// A state never gets shorter, so it is written over the last. The sum finds a torn one.
    pub fn record(&self, source: &Metadata, offset: u64) -> io::Result<()> {
        self.data.sync_data()?;
        self.state.write_all_at(State::new(source, offset).encode().as_bytes(), 0)
    }

    pub fn remove_state(self, folder: BorrowedFd) -> io::Result<()> {
        Ok(fs::unlinkat(folder, &self.state_name, AtFlags::empty())?)
    }
}

/// Opens or makes a file, unless a write to it could change any other.
fn open_own(folder: BorrowedFd, name: &OsStr) -> io::Result<Option<File>> {
    let is_own = |file: Metadata| file.file_type == FileType::RegularFile && file.links <= 1;
    if Metadata::at(folder, name, false).is_ok_and(|found| !is_own(found)) {
        return Ok(None);
    }
    let flags = OFlags::RDWR | OFlags::CREATE | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    match fs::openat(folder, name, flags, Mode::RUSR | Mode::WUSR) {
        Ok(file) => Ok(is_own(Metadata::of(&file)?).then(|| file.into())),
        Err(Errno::ACCESS) => Ok(None),
        Err(errno) => Err(errno.into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SAMPLE: &str = include_str!("../tests/samples/version-1.state");

    #[test]
    fn version_1_is_still_read() {
        let (modified, changed) = (1_700_000_000_123_456_789, 1_700_000_001_000_000_000);
        let state = State { size: 20_000_000, inode: 42, modified, changed, offset: 8_388_608 };
        assert_eq!(State::decode(SAMPLE), Some(state));
        assert_eq!(names("a".as_ref())[0], ".unspool-copy.af63dc4c8601ec8c.part");
    }

    #[test]
    fn a_torn_damaged_or_later_state_is_not_trusted() {
        assert!((0..SAMPLE.len()).all(|length| State::decode(&SAMPLE[..length]).is_none()));
        assert_eq!(State::decode(&SAMPLE.replace("8388608", "9388608")), None);
        assert_eq!(State::decode(&SAMPLE.replace("restart 1", "restart 2")), None);
    }
}
