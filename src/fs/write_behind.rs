//! The write that `poll_write` has accepted, and that goes on behind its caller.
//!
//! Whoever locks it first carries it out: the operation that was started for it, one that a later
//! call starts in order to come after it, or a destructor. So the write happens exactly once,
//! whatever becomes of any of those operations or of their runtime.

use super::OwnedBuffer;
use super::cursor::Cursor;
use super::operations::uninterrupted;
use super::token::Token;
use crate::sys::some_progress;
use crate::world::OpenFile;
use std::io::{self, Write as _};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, TryLockError};

#[derive(Default)]
pub(super) struct WriteBehind {
    /// Locked for as long as the write takes.
    write: Mutex<Option<Write>>,
    /// Never held across a call, so a worker may lock it.
    outcome: Mutex<Outcome>,
}

pub(super) struct Write {
    pub(super) bytes: OwnedBuffer,
    pub(super) target: Target,
    pub(super) _token: Token,
}

/// The numbers are the file's position, which the write moves.
pub(super) enum Target {
    At(Arc<dyn OpenFile>, u64),
    End(Arc<dyn OpenFile>, u64),
    Cursor(Arc<Cursor>),
}

#[derive(Default)]
pub(super) struct Outcome {
    /// Where the last write ended, until the file takes that over.
    pub(super) position: Option<u64>,
    pub(super) error: Option<io::Error>,
}

impl WriteBehind {
    /// The last write must be done.
    pub(super) fn accept(&self, write: Write) {
        *lock(&self.write) = Some(write);
    }

    /// It does not block, and may say `false` while another caller is finding out the same.
    pub(super) fn is_done(&self) -> bool {
        match self.write.try_lock() {
            Ok(write) => write.is_none(),
            Err(TryLockError::Poisoned(write)) => write.into_inner().is_none(),
            Err(TryLockError::WouldBlock) => false,
        }
    }

    pub(super) fn outcome(&self) -> MutexGuard<'_, Outcome> {
        lock(&self.outcome)
    }

    /// Blocks until the write is done.
    pub(super) fn finish(&self) {
        let mut slot = lock(&self.write);
        let Some(mut write) = slot.take() else { return };
        let error = write.run().err();
        let position = match write.target {
            Target::At(_, position) | Target::End(_, position) => Some(position),
            Target::Cursor(_) => None,
        };
        *self.outcome() = Outcome { position, error };
    }
}

impl Write {
    fn run(&mut self) -> io::Result<()> {
        let mut rest = &self.bytes[..];
        while !rest.is_empty() {
            let count = uninterrupted(|| self.target.write(rest))?;
            rest = &rest[some_progress(count)?.min(rest.len())..];
        }
        Ok(())
    }
}

impl Target {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::At(file, position) => {
                file.write_at(bytes, *position).inspect(|&count| *position += count as u64)
            }
            Self::End(file, position) => {
                let count;
                (count, *position) = file.append(bytes, *position)?;
                Ok(count)
            }
            Self::Cursor(cursor) => cursor.write(bytes),
        }
    }
}

impl Drop for WriteBehind {
    fn drop(&mut self) {
        self.finish();
        if let Some(error) = self.outcome().error.take() {
            let what = "a write failed, and its file was dropped without a flush";
            let _ = writeln!(io::stderr(), "unspool: {what}: {error}");
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
