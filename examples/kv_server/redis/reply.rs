//! Encoding replies.

use super::limits;
use std::fmt::Display;
use std::io::Write;
use std::sync::Arc;

/// A value or a message that has been encoded once, for any number of clients.
pub type Encoded = Arc<[u8]>;

/// Replies to be sent together: first the head, and then the tail.
#[derive(Default)]
pub struct Replies {
    head: Vec<u8>,
    /// A last reply that is too long to copy.
    tail: Option<Encoded>,
}

impl Replies {
    pub fn head(&self) -> &[u8] {
        &self.head
    }

    pub fn tail(&self) -> &[u8] {
        self.tail.as_deref().unwrap_or_default()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.head.is_empty() && self.tail.is_none()
    }

    /// Whether these should be sent before another command is run.
    pub(super) fn is_full(&self) -> bool {
        self.head.len() >= limits::REPLIES || self.tail.is_some()
    }

    /// Where the next reply goes.
    fn end(&mut self) -> &mut Vec<u8> {
        if let Some(tail) = self.tail.take() {
            self.head.extend_from_slice(&tail);
        }
        &mut self.head
    }

    pub(super) fn encoded(&mut self, reply: &Encoded) {
        let end = self.end();
        if reply.len() < limits::REPLIES {
            end.extend_from_slice(reply);
        } else {
            self.tail = Some(Arc::clone(reply));
        }
    }

    pub(super) fn ok(&mut self) {
        self.end().extend_from_slice(b"+OK\r\n");
    }

    pub(super) fn pong(&mut self) {
        self.end().extend_from_slice(b"+PONG\r\n");
    }

    pub(super) fn nil(&mut self) {
        self.end().extend_from_slice(b"$-1\r\n");
    }

    /// Whatever the message quotes from a client must have been escaped.
    pub(super) fn error(&mut self, message: impl Display) {
        write!(self.end(), "-{message}\r\n").expect("a vector takes all");
    }

    pub(super) fn integer(&mut self, number: usize) {
        put_header(self.end(), b':', number);
    }

    /// The start of an array, whose items are the next `len` replies.
    pub(super) fn array(&mut self, len: usize) {
        put_header(self.end(), b'*', len);
    }

    pub(super) fn bulk(&mut self, bytes: &[u8]) {
        put_bulk(self.end(), bytes);
    }
}

pub fn encode_bulk(bytes: &[u8]) -> Encoded {
    let mut encoded = Vec::new();
    put_bulk(&mut encoded, bytes);
    encoded.into()
}

pub fn encode_array(items: &[&[u8]]) -> Encoded {
    let mut encoded = Vec::new();
    put_header(&mut encoded, b'*', items.len());
    items.iter().for_each(|item| put_bulk(&mut encoded, item));
    encoded.into()
}

pub fn put_header(out: &mut Vec<u8>, kind: u8, number: usize) {
    out.push(kind);
    write!(out, "{number}\r\n").expect("a vector takes all");
}

pub fn put_bulk(out: &mut Vec<u8>, bytes: &[u8]) {
    out.reserve(bytes.len() + 16);
    put_header(out, b'$', bytes.len());
    out.extend_from_slice(bytes);
    out.extend_from_slice(b"\r\n");
}
