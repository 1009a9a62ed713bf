//! The messages that wait to be written.

use super::{WORD, table_bytes};
use capnp::message::{Builder, HeapAllocator};
use std::collections::VecDeque;
use std::io::IoSlice;
use std::rc::Rc;

/// Smaller segments are copied together, and larger ones are written from where they were built.
const COPY_BELOW: usize = 8 << 10;
/// A chunk of copies takes no more once it has this much, so that written bytes are freed.
const CHUNK_BYTES: usize = 64 << 10;
const SLICES_A_WRITE: usize = 16;

type Message = Rc<Builder<HeapAllocator>>;

enum Content {
    Copied(Vec<u8>),
    Segment(Message, usize),
}

struct Chunk {
    content: Content,
    /// How many replies end in this chunk.
    replies: usize,
}

impl Chunk {
    fn bytes(&self) -> &[u8] {
        match &self.content {
            Content::Copied(bytes) => bytes,
            Content::Segment(message, index) => message.get_segments_for_output()[*index],
        }
    }
}

#[derive(Default)]
pub(crate) struct Outbox {
    chunks: VecDeque<Chunk>,
    /// How much of the first chunk has been written.
    written: usize,
    bytes: usize,
    replies: usize,
    /// The last small buffer that was written, to use again.
    spare: Vec<u8>,
}

impl Outbox {
    /// Queues a message, with `extra` as one more segment unless that is empty. A reply is any
    /// message that the peer can provoke.
    pub(crate) fn push(&mut self, message: &Message, extra: &[u8], is_reply: bool) {
        let segments = message.get_segments_for_output();
        let extra = Some(extra).filter(|extra| !extra.is_empty());
        let count = segments.len() + usize::from(extra.is_some());
        let table = self.tail();
        let end = table.len() + table_bytes(count);
        table.extend((count as u32 - 1).to_le_bytes());
        let mut bytes = table_bytes(count);
        for segment in segments.iter().copied().chain(extra) {
            table.extend(((segment.len() / WORD) as u32).to_le_bytes());
            bytes += segment.len();
        }
        table.resize(end, 0);
        for (index, segment) in segments.iter().enumerate() {
            if segment.len() < COPY_BELOW {
                self.tail().extend_from_slice(segment);
            } else {
                let content = Content::Segment(Rc::clone(message), index);
                self.chunks.push_back(Chunk { content, replies: 0 });
            }
        }
        if let Some(extra) = extra {
            self.tail().extend_from_slice(extra);
        }
        self.chunks.back_mut().expect("the table is in one").replies += usize::from(is_reply);
        self.replies += usize::from(is_reply);
        self.bytes += bytes;
    }

    fn tail(&mut self) -> &mut Vec<u8> {
        let last = self.chunks.back().map(|chunk| &chunk.content);
        if !matches!(last, Some(Content::Copied(bytes)) if bytes.len() < CHUNK_BYTES) {
            let content = Content::Copied(std::mem::take(&mut self.spare));
            self.chunks.push_back(Chunk { content, replies: 0 });
        }
        match self.chunks.back_mut().map(|chunk| &mut chunk.content) {
            Some(Content::Copied(bytes)) => bytes,
            _ => unreachable!("one was just added"),
        }
    }

    /// Lends the next bytes to `write`.
    pub(crate) fn with_slices<R>(&self, write: impl FnOnce(&[IoSlice<'_>]) -> R) -> R {
        let mut slices = [IoSlice::new(&[]); SLICES_A_WRITE];
        for (slice, chunk) in slices.iter_mut().zip(&self.chunks) {
            *slice = IoSlice::new(chunk.bytes());
        }
        slices[0].advance(self.written);
        write(&slices[..self.chunks.len().min(SLICES_A_WRITE)])
    }

    /// Notes that so many bytes have been written.
    pub(crate) fn advance(&mut self, count: usize) {
        self.bytes -= count;
        self.written += count;
        while self.chunks.front().is_some_and(|chunk| chunk.bytes().len() <= self.written) {
            let chunk = self.chunks.pop_front().expect("just checked");
            self.written -= chunk.bytes().len();
            self.replies -= chunk.replies;
            if let Content::Copied(mut buffer) = chunk.content
                && buffer.capacity() <= COPY_BELOW
            {
                buffer.clear();
                self.spare = buffer;
            }
        }
    }

    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(crate) fn replies(&self) -> usize {
        self.replies
    }
}
