//! What a peer sends, and the limits on it.

use super::wire::{self, Block, Dialect, Message};
use super::{Peer, Request};
use crate::invalid;
use crate::metainfo::BLOCK;
use std::io::{self, ErrorKind};
use std::time::{Duration, Instant};
use unspool::time::now;

const MAX_REQUESTS: usize = 2048;
/// How many messages a peer may send in one period, beside requests for blocks that it is sent,
/// and a `have` for each piece.
const MAX_MESSAGES: u32 = 10_000;
const PERIOD: Duration = Duration::from_secs(10);
/// A long message counts as one more for each so many bytes.
const BYTES_A_MESSAGE: usize = 256;

pub(super) struct Input {
    /// The start of a message.
    partial: Vec<u8>,
    /// How much of an ignored message has yet to come.
    to_skip: u32,
    /// Since `period_start`.
    messages: u32,
    period_start: Instant,
}

impl Input {
    pub(super) fn new() -> Self {
        Self { partial: Vec::new(), to_skip: 0, messages: 0, period_start: now() }
    }

    /// Takes requests that have been served out of the count of messages.
    pub(super) fn forgive(&mut self, requests: usize) {
        self.messages = self.messages.saturating_sub(requests as u32);
    }
}

impl Peer {
    /// Acts on each message that `received` completes.
    pub(super) fn take_in(&mut self, received: &[u8]) -> io::Result<()> {
        if received.is_empty() {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        let now = now();
        if now >= self.input.period_start + PERIOD {
            (self.input.period_start, self.input.messages) = (now, 0);
        }
        let skipped = received.len().min(self.input.to_skip as usize);
        self.input.to_skip -= skipped as u32;
        let mut bytes = std::mem::take(&mut self.input.partial);
        bytes.extend_from_slice(&received[skipped..]);

        let piece_count = self.torrent.metainfo.layout.piece_count();
        let (mut rest, dialect) = (&bytes[..], Dialect { is_fast: self.is_fast, piece_count });
        while let Some((message, len)) = wire::parse(rest, dialect)? {
            self.heard_at = now;
            self.input.messages += 1 + (len / BYTES_A_MESSAGE) as u32;
            if self.input.messages > MAX_MESSAGES + piece_count {
                return Err(invalid("a flood of messages"));
            }
            self.act_on(message)?;
            self.input.to_skip = len.saturating_sub(rest.len()) as u32;
            rest = rest.get(len..).unwrap_or_default();
        }
        self.input.partial = rest.to_vec();
        Ok(())
    }

    fn act_on(&mut self, message: Message<'_>) -> io::Result<()> {
        match message {
            Message::Interested(is_interested) => {
                self.membership.set_interested(is_interested);
                self.tell_of_choking();
            }
            Message::Have(piece) if piece >= self.torrent.metainfo.layout.piece_count() => {
                return Err(invalid(format!("it has piece {piece}, which does not exist")));
            }
            // Another seed will never want anything.
            Message::HaveAll => return Err(ErrorKind::ConnectionAborted.into()),
            Message::Request(block) => {
                self.check_range(block)?;
                if self.is_choked {
                    self.reject(block);
                } else {
                    self.enqueue(Request::Block(block))?;
                }
            }
            Message::Cancel(block) => {
                if let Some(at) = self.requests.iter().position(|it| *it == Request::Block(block)) {
                    self.requests.remove(at);
                    self.reject(block);
                }
            }
            Message::Extended(extension, payload) => {
                if let Some(index) = self.extensions.receive(extension, payload)? {
                    self.enqueue(Request::Metadata(index))?;
                }
            }
            Message::HashRequest(request) => self.enqueue(Request::Hashes(Box::new(request)))?,
            Message::Have(_) | Message::Ignored => {}
        }
        Ok(())
    }

    fn check_range(&self, Block { piece, begin, len }: Block) -> io::Result<()> {
        let bytes = self.torrent.metainfo.layout.bytes_of(piece..piece.saturating_add(1));
        if !(1..=BLOCK).contains(&len) {
            Err(invalid(format!("a request for {len} bytes")))
        } else if u64::from(begin) + u64::from(len) > bytes.end - bytes.start {
            Err(invalid(format!("a request out of range: {len} bytes at {begin} of piece {piece}")))
        } else {
            Ok(())
        }
    }

    fn enqueue(&mut self, request: Request) -> io::Result<()> {
        if self.requests.len() == MAX_REQUESTS {
            return Err(invalid(format!("more than {MAX_REQUESTS} requests at once")));
        }
        self.requests.push_back(request);
        Ok(())
    }
}
