//! Reading, writing and seeking by polling, and keeping a file's other calls in order with those.

use super::super::kept::Kept;
use super::super::stream::Stream;
use super::super::write_behind::{Target, Write, WriteBehind};
use super::super::{MAX_COPY, OwnedBuffer, calls, operations};
use super::File;
use crate::aio::receipt::Receipt;
use crate::io::polled;
use crate::machine::{Coop, Step, lent};
use crate::trace::IoKind;
use crate::world::{ByteStream, Interest};
use std::io::{self, ErrorKind, IoSlice, SeekFrom};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, ready};

/// What the poll-based calls keep from one poll to the next.
#[derive(Default)]
pub(super) struct Polled {
    behind: Arc<WriteBehind>,
    /// A write to a file without offsets can wait for ever, so a destructor must not wait for it.
    is_stream: bool,
    /// By [`Half`].
    waiters: [Waiter; 2],
    reading: Kept<(io::Result<usize>, OwnedBuffer)>,
    /// Whether the position or the content may have changed since `reading` began.
    is_read_stale: AtomicBool,
    /// The layer's answer to the next write.
    permission: Kept<io::Result<usize>>,
    seeking: Kept<io::Result<u64>>,
    /// What `seeking` is for.
    target: Option<SeekFrom>,
    /// From tokio's `start_seek`. It takes place even if nobody polls for it.
    submitted: Option<SeekFrom>,
    limit: Option<usize>,
}

/// The halves of a split file are polled with different wakers, so each waits on its own.
#[derive(Clone, Copy)]
enum Half {
    Read,
    Write,
}

#[derive(Default)]
struct Waiter {
    coop: Coop,
    /// An operation that ends once the accepted write is done.
    finishing: Option<Receipt>,
    /// That operation was started by `poll_write`, perhaps on a runtime that has stopped since.
    is_from_write: bool,
}

impl Polled {
    fn start_finishing(behind: &Arc<WriteBehind>) -> Receipt {
        let behind = Arc::clone(behind);
        operations::start("writing a file", move || behind.finish())
    }

    fn poll_written(&mut self, cx: &Context<'_>, half: Half) -> Poll<io::Result<()>> {
        let waiter = &mut self.waiters[half as usize];
        while !self.behind.is_done() {
            let start = || Self::start_finishing(&self.behind);
            let (result, _) = ready!(waiter.finishing.get_or_insert_with(start).poll(cx.waker()));
            waiter.finishing = None;
            let may_retry = std::mem::take(&mut waiter.is_from_write);
            match result {
                Err(error) if !(may_retry && Receipt::means_dropped(&error)) => {
                    return Poll::Ready(Err(error));
                }
                _ => {}
            }
        }
        (waiter.finishing, waiter.is_from_write) = (None, false);
        Poll::Ready(Ok(()))
    }
}

impl Drop for Polled {
    fn drop(&mut self) {
        if self.is_stream {
            self.waiters[Half::Write as usize]
                .finishing
                .take()
                .into_iter()
                .for_each(Receipt::detach);
        } else {
            self.behind.finish();
        }
    }
}

/// What the other methods do first. None of it costs more than a test until the file is polled.
impl File {
    /// Limits how many bytes one read or write at the position moves. By default a read from the
    /// page cache has no limit, and any other call moves at most 2 MiB, which cannot be raised.
    ///
    /// # Panics
    /// If `max_buf_size` is zero.
    #[track_caller]
    pub fn set_max_buf_size(&mut self, max_buf_size: usize) {
        assert!(max_buf_size > 0, "`max_buf_size` must be greater than 0");
        self.polled().limit = Some(max_buf_size);
    }

    /// What [`set_max_buf_size`](Self::set_max_buf_size) was given, or 2 MiB.
    pub fn max_buf_size(&self) -> usize {
        self.polled.as_ref().and_then(|polled| polled.limit).unwrap_or(MAX_COPY)
    }

    pub(super) fn limit(&self) -> usize {
        self.polled.as_ref().and_then(|polled| polled.limit).unwrap_or(usize::MAX)
    }

    pub(super) fn limited<'a>(&self, buffer: &'a mut [u8]) -> &'a mut [u8] {
        let len = buffer.len().min(self.limit());
        &mut buffer[..len]
    }

    /// Comes after the accepted write, and undoes the reads that nobody has taken.
    pub(crate) async fn catch_up(&self) -> io::Result<()> {
        self.discard_read();
        if self.is_caught_up() {
            return Ok(());
        }
        let behind = self.polled.as_ref().map(|polled| Arc::clone(&polled.behind));
        let cursor = self.stream.as_ref().map(|stream| Arc::clone(stream.cursor()));
        // Boxed, so that every other call's future stays small.
        Box::pin(operations::call("writing a file", move || {
            behind.inspect(|behind| behind.finish());
            cursor.map_or(Ok(()), |cursor| cursor.seek(SeekFrom::Current(0)).map(drop))
        }))
        .await
    }

    /// Like [`catch_up`](Self::catch_up) for a file with a position of its own, but it blocks.
    pub(super) fn finish_write(&self) {
        self.discard_read();
        self.polled.iter().for_each(|polled| polled.behind.finish());
    }

    fn is_caught_up(&self) -> bool {
        !self.has_offsets || (self.is_written() && !self.has_unread())
    }

    pub(super) fn is_written(&self) -> bool {
        self.polled.as_ref().is_none_or(|polled| polled.behind.is_done())
    }

    pub(super) fn has_unread(&self) -> bool {
        self.stream.as_ref().is_some_and(|stream| stream.cursor().has_unread())
    }

    /// Whether it could be given away without losing a write, an error or a seek.
    pub(super) fn is_flushed(&self) -> bool {
        let is_clear = |it: &Polled| it.submitted.is_none() && it.behind.outcome().error.is_none();
        self.is_written() && self.polled.as_deref().is_none_or(is_clear)
    }

    /// The position, once the accepted write is done.
    pub(super) fn position_after_write(&self) -> u64 {
        self.polled.as_ref().and_then(|it| it.behind.outcome().position).unwrap_or(self.position)
    }

    pub(super) fn take_write_error(&self) -> io::Result<()> {
        self.polled.as_ref().and_then(|it| it.behind.outcome().error.take()).map_or(Ok(()), Err)
    }

    /// Makes a pending poll-based read start again.
    pub(super) fn discard_read(&self) {
        if let Some(polled) = &self.polled {
            polled.is_read_stale.store(true, Relaxed);
        }
    }

    /// For the methods that read or seek.
    pub(super) fn poll_before_read(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.discard_read();
        self.poll_settled(cx, Half::Read)
    }

    pub(super) fn poll_flushed(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_settled(cx, Half::Write))?;
        Poll::Ready(self.take_write_error())
    }

    /// Finishes the accepted write, and then the submitted seek.
    fn poll_settled(&mut self, cx: &mut Context<'_>, half: Half) -> Poll<io::Result<()>> {
        ready!(self.poll_position(cx, half))?;
        let Some(polled) = &mut self.polled else { return Poll::Ready(Ok(())) };
        match polled.submitted {
            Some(to) => self.poll_seeking(cx, to).map_ok(drop),
            None => {
                polled.target = None;
                polled.seeking.clear();
                Poll::Ready(Ok(()))
            }
        }
    }

    /// Finishes the accepted write, after which `position` or `stream` is up to date.
    fn poll_position(&mut self, cx: &Context<'_>, half: Half) -> Poll<io::Result<()>> {
        if self.stream.is_none() && self.shares_cursor.is_completed() {
            self.stream = Some(Box::new(Stream::at_cursor(&self.open)));
        }
        let Some(polled) = &mut self.polled else { return Poll::Ready(Ok(())) };
        ready!(polled.waiters[half as usize].coop.poll_proceed(cx.waker()));
        // The two directions of a stream have no order between them.
        if self.has_offsets || matches!(half, Half::Write) {
            ready!(polled.poll_written(cx, half))?;
            self.position = polled.behind.outcome().position.take().unwrap_or(self.position);
        }
        Poll::Ready(Ok(()))
    }
}

/// The calls of the traits.
impl File {
    fn polled(&mut self) -> &mut Polled {
        self.polled.get_or_insert_with(|| {
            let mut polled = Box::<Polled>::default();
            polled.is_stream = !self.has_offsets;
            polled
        })
    }

    fn pollable(&mut self) -> io::Result<Option<&Arc<dyn ByteStream>>> {
        self.stream.as_mut().map_or(Ok(None), |stream| stream.pollable())
    }

    pub(super) fn poll_read_some(
        &mut self,
        cx: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        let buffer = self.limited(buffer);
        if buffer.is_empty() {
            return Poll::Ready(Ok(0));
        }
        if let Some(stream) = self.pollable()? {
            return polled::poll_read(stream, cx, buffer);
        }
        self.polled();
        ready!(self.poll_settled(cx, Half::Read))?;
        let count = match &mut self.stream {
            Some(stream) => ready!(stream.poll_read_blocking(cx, buffer, &self.path)),
            None => ready!(self.poll_read_at_position(cx, buffer))
                .inspect(|&count| self.position += count as u64),
        };
        Poll::Ready(Step::spend(count))
    }

    fn poll_read_at_position(
        &mut self,
        cx: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        if std::mem::take(self.polled().is_read_stale.get_mut()) {
            self.polled().reading.clear();
        }
        loop {
            if let Some((count, bytes)) = ready!(self.polled().reading.poll(cx)) {
                // The buffer may be smaller than at the first poll. The rest is read again.
                let count = count?.min(buffer.len());
                buffer[..count].copy_from_slice(&bytes[..count]);
                return Poll::Ready(Ok(count));
            }
            if !self.is_direct && !lent::has_layer() {
                match self.open.read_cached(buffer, self.position) {
                    Err(e)
                        if matches!(e.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
                    count => return Poll::Ready(count),
                }
            }
            let (file, bytes) = (self.duplicate(), self.buffer_for(buffer.len()));
            self.polled()
                .reading
                .set(async move { file.read_owned_at(bytes, file.position).await });
        }
    }

    pub(super) fn poll_write_some(
        &mut self,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        if let Some(stream) = self.pollable()? {
            return polled::poll(stream, cx, Interest::Write, |to| to.write_vectored(slices));
        }
        self.polled();
        ready!(self.poll_flushed(cx))?;
        let offered = slices.iter().map(|slice| slice.len()).fold(0, usize::saturating_add);
        let len = offered.min(self.limit()).min(MAX_COPY);
        if len == 0 {
            return Poll::Ready(Step::spend(Ok(0)));
        }
        let token = ready!(self.writes.poll_next(cx));
        let most = ready!(self.poll_permission(cx, len)).map_err(Step::spend)?;
        let bytes = gather(slices, self.buffer_for(len.min(most)));
        let count = bytes.len();
        let subject = (calls::path(&self.path), self.offset());
        calls::transfer(IoKind::Write, subject, len, !self.is_direct).report(Ok(count));
        let target = match &self.stream {
            Some(stream) => Target::Cursor(Arc::clone(stream.cursor())),
            None if self.appends => Target::End(Arc::clone(&self.open), self.position),
            None => Target::At(Arc::clone(&self.open), self.position),
        };
        self.discard_read();
        let Polled { behind, waiters: [_, writer], .. } = self.polled();
        behind.accept(Write { bytes, target, _token: token });
        (writer.finishing, writer.is_from_write) = (Some(Polled::start_finishing(behind)), true);
        Poll::Ready(Step::spend(Ok(count)))
    }

    fn offset(&self) -> Option<u64> {
        self.stream.is_none().then_some(self.position)
    }

    /// The most bytes that the layer lets a write of `len` move.
    fn poll_permission(&mut self, cx: &mut Context<'_>, len: usize) -> Poll<io::Result<usize>> {
        loop {
            if let Some(most) = ready!(self.polled().permission.poll(cx)) {
                return Poll::Ready(most);
            }
            if !lent::has_layer() {
                return Poll::Ready(Ok(usize::MAX));
            }
            let (path, offset, can_be_short) = (self.path.clone(), self.offset(), !self.is_direct);
            self.polled().permission.set(async move {
                let subject = (calls::path(&path), offset);
                calls::transfer(IoKind::Write, subject, len, can_be_short).permission().await
            });
        }
    }

    pub(super) fn poll_seek_to(
        &mut self,
        cx: &mut Context<'_>,
        to: SeekFrom,
    ) -> Poll<io::Result<u64>> {
        self.polled();
        ready!(self.poll_position(cx, Half::Read))?;
        self.poll_seeking(cx, to).map(Step::spend)
    }

    fn poll_seeking(&mut self, cx: &mut Context<'_>, to: SeekFrom) -> Poll<io::Result<u64>> {
        if self.polled().target.replace(to) != Some(to) {
            self.polled().seeking.clear();
        }
        loop {
            if let Some(position) = ready!(self.polled().seeking.poll(cx)) {
                self.polled().submitted = None;
                self.discard_read();
                return Poll::Ready(position.inspect(|&position| self.position = position));
            }
            let mut file = self.duplicate();
            self.polled().seeking.set(async move { file.seek(to).await });
        }
    }

    #[cfg(feature = "tokio")]
    pub(super) fn submit_seek(&mut self, to: SeekFrom) -> io::Result<()> {
        let polled = self.polled();
        if polled.submitted.is_some() {
            return Err(io::Error::other("a seek is under way: call `poll_complete` first"));
        }
        polled.submitted = Some(to);
        Ok(())
    }

    /// Without a submitted seek, it gives the last position that is known.
    #[cfg(feature = "tokio")]
    pub(super) fn poll_submitted_seek(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<u64>> {
        match self.polled().submitted {
            Some(to) => self.poll_seek_to(cx, to),
            None => self.poll_position(cx, Half::Read).map_ok(|()| self.position),
        }
    }
}

/// Fills `buffer` from the start of `slices`, which hold at least as much.
fn gather(slices: &[IoSlice<'_>], mut buffer: OwnedBuffer) -> OwnedBuffer {
    let mut rest = &mut buffer[..];
    for slice in slices {
        let len = slice.len().min(rest.len());
        let (part, after) = rest.split_at_mut(len);
        part.copy_from_slice(&slice[..len]);
        rest = after;
    }
    buffer
}
