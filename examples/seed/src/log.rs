//! Lines for the operator. Nothing waits for them to be printed.

use crate::text::printable;
use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use unspool::sync::{Receiver, Sender, channel};

const MAX_WAITING_LINES: usize = 16_384;

/// How much a line matters, the most first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    /// Something that the operator may have to mend.
    Warning,
    /// The seeder's normal progress.
    Info,
    /// Each announce, and each peer that is dropped.
    Detail,
}

/// One line of the log.
#[derive(Clone, Debug)]
pub struct Line {
    /// How much it matters.
    pub level: Level,
    /// It has no control characters, whatever a torrent or a tracker has said.
    pub text: String,
}

/// The sending end of the log.
#[derive(Clone, Debug)]
pub struct Log {
    lines: Sender<Line>,
    level: Level,
    lost: Arc<AtomicU64>,
}

impl Log {
    /// Makes a log that passes on the lines that matter at least as much as `level`.
    pub fn new(level: Level) -> (Self, Receiver<Line>) {
        let (lines, receiver) = channel(MAX_WAITING_LINES);
        (Self { lines, level, lost: Arc::default() }, receiver)
    }

    /// Adds a line of [`Level::Warning`].
    pub fn warn(&self, message: impl Display) {
        self.add(Level::Warning, message);
    }

    /// Adds a line of [`Level::Info`].
    pub fn info(&self, message: impl Display) {
        self.add(Level::Info, message);
    }

    pub(crate) fn detail(&self, message: impl Display) {
        self.add(Level::Detail, message);
    }

    /// How many lines have found the log full since the last call.
    pub fn take_lost(&self) -> u64 {
        self.lost.swap(0, Relaxed)
    }

    fn add(&self, level: Level, message: impl Display) {
        let line = || Line { level, text: printable(&message.to_string()) };
        if level <= self.level && self.lines.try_send(line()).is_err() {
            self.lost.fetch_add(1, Relaxed);
        }
    }
}
