//! The operations on files, each as an io_uring entry and as a blocking call.

#![allow(unsafe_code)]

use super::token::Token;
use super::{File, OwnedBuffer};
use crate::aio::{Operation, Submission, complete};
use crate::world::OpenFile;
use std::io::{self, ErrorKind};
use std::sync::Arc;

const IORING_OP_FSYNC: u8 = 3;
const IORING_OP_READ: u8 = 22;
const IORING_OP_WRITE: u8 = 23;
const IORING_FSYNC_DATASYNC: u32 = 1;

/// The most that one operation moves, so that its count fits a completion's result.
const MAX_TRANSFER: usize = 1 << 30;

pub(super) enum Direction {
    Read,
    /// The token goes when the operation does, which is once it is certainly over.
    Write(#[expect(dead_code, reason = "it is only dropped")] Option<Token>),
}

struct Transfer {
    direction: Direction,
    file: Arc<dyn OpenFile>,
    buffer: OwnedBuffer,
    offset: u64,
    is_direct: bool,
}

impl Transfer {
    fn bytes(buffer: &mut OwnedBuffer) -> &mut [u8] {
        let len = buffer.len().min(MAX_TRANSFER);
        &mut buffer[..len]
    }
}

// SAFETY: a read or a write completes once and stays within the buffer, which `self` owns. The
// descriptor is borrowed from the file, which `self` keeps alive.
unsafe impl Operation for Transfer {
    fn submission(&mut self) -> Option<Submission> {
        // To io_uring the greatest offset means the file's own position. The blocking call refuses
        // it.
        i64::try_from(self.offset).ok()?;
        let opcode = match self.direction {
            Direction::Read => IORING_OP_READ,
            Direction::Write(_) => IORING_OP_WRITE,
        };
        let bytes = Self::bytes(&mut self.buffer);
        let (len, address) = (bytes.len() as u32, bytes.as_mut_ptr().expose_provenance() as u64);
        let entry = Submission::new(opcode).descriptor(self.file.descriptor()?);
        Some(entry.address(address).len(len).offset(self.offset))
    }

    fn run_blocking(&mut self) -> io::Result<u32> {
        let bytes = Self::bytes(&mut self.buffer);
        let count = match self.direction {
            Direction::Read => self.file.read_at(bytes, self.offset),
            Direction::Write(_) => self.file.write_at(bytes, self.offset),
        };
        Ok(count?.min(bytes.len()) as u32)
    }

    fn is_direct_io(&self) -> bool {
        self.is_direct
    }

    fn name(&self) -> &'static str {
        match self.direction {
            Direction::Read => "reading a file",
            Direction::Write(_) => "writing a file",
        }
    }
}

struct Sync {
    file: Arc<dyn OpenFile>,
    is_data_only: bool,
}

// SAFETY: an fsync completes once and touches no memory, and `self` keeps the file alive.
unsafe impl Operation for Sync {
    fn submission(&mut self) -> Option<Submission> {
        let flags = if self.is_data_only { IORING_FSYNC_DATASYNC } else { 0 };
        Some(Submission::new(IORING_OP_FSYNC).descriptor(self.file.descriptor()?).op_flags(flags))
    }

    fn run_blocking(&mut self) -> io::Result<u32> {
        self.file.sync(self.is_data_only).map(|()| 0)
    }

    fn name(&self) -> &'static str {
        "syncing a file"
    }
}

/// Work on paths and metadata, which io_uring would only pass to a pool of its own.
struct Call<F, T> {
    name: &'static str,
    call: Option<F>,
    value: Option<T>,
}

// SAFETY: there is no submission.
unsafe impl<F, T> Operation for Call<F, T>
where
    F: FnOnce() -> io::Result<T> + Send + 'static,
    T: Send + 'static,
{
    fn submission(&mut self) -> Option<Submission> {
        None
    }

    fn run_blocking(&mut self) -> io::Result<u32> {
        self.value = self.call.take().map(|call| call()).transpose()?;
        Ok(0)
    }

    fn name(&self) -> &'static str {
        self.name
    }
}

async fn complete_uninterrupted<O: Operation>(mut operation: O) -> (io::Result<u32>, O) {
    loop {
        operation = match complete(operation).await {
            (Err(error), again) if error.kind() == ErrorKind::Interrupted => again,
            done => return done,
        }
    }
}

pub(super) async fn transfer(
    direction: Direction,
    file: &File,
    buffer: OwnedBuffer,
    offset: u64,
) -> (io::Result<usize>, OwnedBuffer) {
    let (file, is_direct) = (Arc::clone(file.as_open()), file.is_direct());
    let transfer = Transfer { direction, file, buffer, offset, is_direct };
    let (count, transfer) = complete_uninterrupted(transfer).await;
    (count.map(|count| count as usize), transfer.buffer)
}

pub(super) async fn sync(file: &Arc<dyn OpenFile>, is_data_only: bool) -> io::Result<()> {
    complete_uninterrupted(Sync { file: Arc::clone(file), is_data_only }).await.0.map(drop)
}

pub(super) async fn call<T: Send + 'static>(
    name: &'static str,
    call: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    let (result, done) = complete(Call { name, call: Some(call), value: None }).await;
    result?;
    done.value.ok_or_else(|| io::Error::other("the scheduler completed a call that it never made"))
}
