//! Telling the callee which thread made a call.
//!
//! The note is the last segment of a `Call` message. No pointer leads to that segment, so other
//! implementations never look at it. Its layout, in little-endian order:
//!
//! | bytes | field |
//! |---|---|
//! | 8 | `unspool1` |
//! | 8 | the thread's `Causality` |
//! | 4 | the process's number; in a simulation both are zero |
//! | 4 | the length of the thread's name |
//! | the rest | the name in UTF-8, padded to a word |

use crate::call::Call;
use crate::forwarding;
use crate::text::printable;
use std::fmt;
use unspool::schedulers::layers::{Causality, Name};
use unspool::schedulers::sim;
use unspool::this_thread;

const MAGIC: &[u8; 8] = b"unspool1";
/// A served call's name has its caller's in it, so this also bounds a chain of calls.
const MAX_NAME_BYTES: usize = 256;

/// The thread that made a call, in its own process's terms.
pub(crate) struct Cause {
    causality: u64,
    process: u32,
    name: String,
}

impl Cause {
    /// The note for a call that is being sent. It is empty if the call has no cause.
    pub(crate) fn note() -> Vec<u8> {
        if let Some(Call { cause: Some(cause), .. }) = forwarding::current().as_deref() {
            return encode(cause.causality, cause.process, &cause.name);
        }
        let Some(causality) = Causality::current() else { return Vec::new() };
        let name: Option<Name> = this_thread::tag();
        match (name.as_ref().map_or("", Name::as_str), sim::is_running()) {
            (name, false) => encode(causality.get(), std::process::id(), name),
            // Both numbers would differ from one run of a simulation to the next.
            ("", true) => Vec::new(),
            (name, true) => encode(0, 0, name),
        }
    }

    /// `None` if the segment is no note.
    pub(crate) fn parse(segment: &[u8]) -> Option<Self> {
        let (causality, rest) = segment.strip_prefix(MAGIC)?.split_first_chunk()?;
        let (process, rest) = rest.split_first_chunk()?;
        let (length, rest) = rest.split_first_chunk()?;
        Some(Self {
            causality: u64::from_le_bytes(*causality),
            process: u32::from_le_bytes(*process),
            name: printable(rest.get(..u32::from_le_bytes(*length) as usize)?, MAX_NAME_BYTES),
        })
    }
}

fn encode(causality: u64, process: u32, name: &str) -> Vec<u8> {
    let name = &name[..name.floor_char_boundary(MAX_NAME_BYTES)];
    let mut note = MAGIC.to_vec();
    note.extend(causality.to_le_bytes());
    note.extend(process.to_le_bytes());
    note.extend((name.len() as u32).to_le_bytes());
    note.extend(name.as_bytes());
    note.resize(note.len().next_multiple_of(8), 0);
    note
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.process == 0 {
            return f.write_str(&self.name);
        }
        write!(f, "c{} of process {}", self.causality, self.process)?;
        if self.name.is_empty() { Ok(()) } else { write!(f, ": {}", self.name) }
    }
}
