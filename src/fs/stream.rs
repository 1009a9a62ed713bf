//! Reading and writing a file that has no offsets: a FIFO, a terminal, or another such device.
//!
//! Bytes that are read from a stream cannot be read again, and a read can wait for ever. So a
//! stream waits for readiness where it can, as a socket does, and a dropped call has done nothing.

use super::token::Sequence;
use super::{calls, operations};
use crate::io::transfer;
use crate::sys::{once, with_context};
use crate::trace::IoKind;
use crate::world::{ByteStream, Interest, OpenFile, World};
use rustix::fs::{FileType, fstat};
use rustix::io::Errno;
use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, SeekFrom};
use std::os::fd::BorrowedFd;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// The most that one blocking call moves, which is what a pipe holds.
const MAX_BLOCKING: usize = 64 * 1024;

pub(super) struct Stream {
    file: Arc<dyn OpenFile>,
    mode: Mode,
}

enum Mode {
    /// It can be polled, and has not been read or written yet.
    Unused,
    /// A duplicate of the descriptor. It closes with the file, and so releases no lock early.
    Polled(Arc<dyn ByteStream>),
    Blocking(Blocking),
}

/// For a stream that cannot be polled, or a world that cannot poll.
#[derive(Default)]
struct Blocking {
    /// Shared with the read in progress, so that what an abandoned one gets is kept.
    unread: Arc<Mutex<Unread>>,
    reads: Sequence,
    writes: Sequence,
}

#[derive(Default)]
struct Unread {
    bytes: VecDeque<u8>,
    /// The end of the stream or an error, which a terminal or a device may report only once.
    end: Option<io::Result<()>>,
}

impl Stream {
    /// `None` for a file that has offsets. It may block.
    pub(super) fn of(file: &Arc<dyn OpenFile>) -> Option<Self> {
        let mode = if file.descriptor().is_some_and(is_pollable) {
            Mode::Unused
        } else if file.is_seekable() {
            return None;
        } else {
            Mode::Blocking(Blocking::default())
        };
        Some(Self { file: Arc::clone(file), mode })
    }

    pub(super) async fn read(
        &mut self,
        buffer: &mut [u8],
        path: Option<&Path>,
    ) -> io::Result<usize> {
        if buffer.is_empty() {
            return Ok(0);
        }
        loop {
            match &mut self.mode {
                Mode::Unused => self.choose_mode()?,
                Mode::Polled(stream) => return transfer::read(stream, buffer).await,
                Mode::Blocking(blocking) => {
                    let (file, len) = (&self.file, buffer.len());
                    let call = calls::transfer(IoKind::Read, (path, None), len, true);
                    return call
                        .transfer(move |most| blocking.read(file, &mut buffer[..len.min(most)]))
                        .await;
                }
            }
        }
    }

    pub(super) async fn write(&mut self, bytes: &[u8], path: Option<&Path>) -> io::Result<usize> {
        loop {
            match &mut self.mode {
                Mode::Unused => self.choose_mode()?,
                Mode::Polled(stream) => {
                    return once(stream, || Interest::Write, |stream| stream.write(bytes)).await;
                }
                Mode::Blocking(blocking) => {
                    let (file, len) = (&self.file, bytes.len());
                    let call = calls::transfer(IoKind::Write, (path, None), len, true);
                    return call
                        .transfer(move |most| blocking.write(file, &bytes[..len.min(most)]))
                        .await;
                }
            }
        }
    }

    /// Nearly every stream says `ESPIPE`, but a device such as `/dev/kmsg` has seeks of its own.
    pub(super) async fn seek(&self, to: SeekFrom) -> io::Result<u64> {
        match self.mode {
            Mode::Blocking(_) => Err(Errno::SPIPE.into()),
            Mode::Unused | Mode::Polled(_) => operations::seek(&self.file, to).await,
        }
    }

    fn choose_mode(&mut self) -> io::Result<()> {
        let adopt = |descriptor: BorrowedFd<'_>| -> io::Result<_> {
            let stream = World::network()?.adopt_descriptor(descriptor.try_clone_to_owned()?)?;
            rustix::io::ioctl_fionbio(descriptor, true)?;
            Ok(stream)
        };
        self.mode = match self.file.descriptor().map(adopt) {
            Some(Ok(stream)) => Mode::Polled(stream),
            Some(Err(error)) if error.kind() != ErrorKind::Unsupported => {
                return Err(with_context(error, format_args!("watch a file that cannot seek")));
            }
            _ => Mode::Blocking(Blocking::default()),
        };
        Ok(())
    }
}

/// Whether `O_NONBLOCK` and readiness mean something for this file.
fn is_pollable(descriptor: BorrowedFd<'_>) -> bool {
    match fstat(descriptor).map(|status| FileType::from_raw_mode(status.st_mode)) {
        Ok(FileType::Fifo | FileType::Socket) => true,
        #[cfg(target_os = "linux")]
        Ok(FileType::CharacterDevice) => {
            use rustix::event::epoll::{self, CreateFlags, EventData, EventFlags};
            let add = |to| epoll::add(to, descriptor, EventData::new_u64(0), EventFlags::IN);
            epoll::create(CreateFlags::CLOEXEC).and_then(add).is_ok()
        }
        #[cfg(not(target_os = "linux"))]
        Ok(FileType::CharacterDevice) => io::IsTerminal::is_terminal(&descriptor),
        _ => false,
    }
}

impl Blocking {
    async fn read(&mut self, file: &Arc<dyn OpenFile>, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let token = self.reads.next().await;
            if let Some(count) = lock(&self.unread).take(buffer) {
                return count;
            }
            let (file, unread) = (Arc::clone(file), Arc::clone(&self.unread));
            let mut bytes = vec![0; buffer.len().min(MAX_BLOCKING)];
            let read = move || {
                let _token = token;
                match file.read_stream(&mut bytes) {
                    Ok(count @ 1..) => lock(&unread).bytes.extend(bytes.iter().take(count)),
                    Err(error) if error.kind() == ErrorKind::Interrupted => {}
                    end => lock(&unread).end = Some(end.map(drop)),
                }
                Ok(())
            };
            operations::call("reading a file", read).await?;
        }
    }

    async fn write(&mut self, file: &Arc<dyn OpenFile>, bytes: &[u8]) -> io::Result<usize> {
        let token = self.writes.next().await;
        let (file, bytes) = (Arc::clone(file), bytes[..bytes.len().min(MAX_BLOCKING)].to_vec());
        let write = move || {
            let _token = token;
            operations::uninterrupted(|| file.write_stream(&bytes))
                .map(|count| count.min(bytes.len()))
        };
        operations::call("writing a file", write).await
    }
}

impl Unread {
    fn take(&mut self, buffer: &mut [u8]) -> Option<io::Result<usize>> {
        if self.bytes.is_empty() {
            return self.end.take().map(|end| end.map(|()| 0));
        }
        Some(self.bytes.read(buffer))
    }
}

fn lock(unread: &Mutex<Unread>) -> MutexGuard<'_, Unread> {
    unread.lock().unwrap_or_else(PoisonError::into_inner)
}
