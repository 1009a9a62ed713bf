//! Writing the head of a response.

use crate::date;
use crate::request::Persistence;
use crate::status::Status;

/// Room for a usual head.
const CAPACITY: usize = 512;

/// A status line and the header fields so far.
pub(crate) struct Head {
    pub(crate) status: Status,
    pub(crate) bytes: Vec<u8>,
}

impl Head {
    pub(crate) fn new(status: Status) -> Self {
        let head = Self { status, bytes: Vec::with_capacity(CAPACITY) };
        head.lines("HTTP/1.1 ").lines(status.code_and_reason()).lines("\r\n")
    }

    /// The value must hold no text of a client's that is not escaped.
    #[inline(always)]
    pub(crate) fn field(self, name: &str, value: &str) -> Self {
        self.lines(name).lines(": ").lines(value).lines("\r\n")
    }

    /// Appends text that is already in the form of a head.
    #[inline(always)]
    pub(crate) fn lines(mut self, text: &str) -> Self {
        self.bytes.extend_from_slice(text.as_bytes());
        self
    }

    #[inline(always)]
    pub(crate) fn media_type(self, media_type: &str) -> Self {
        self.field("Content-Type", media_type).lines("X-Content-Type-Options: nosniff\r\n")
    }

    /// Adds the fields that every response has, and the empty line.
    pub(crate) fn finish(&mut self, body_length: u64, persistence: Persistence) {
        let bytes = &mut self.bytes;
        bytes.extend_from_slice(b"Date: ");
        bytes.extend_from_slice(&date::now());
        if self.status != Status::NotModified {
            bytes.extend_from_slice(b"\r\nContent-Length: ");
            bytes.extend_from_slice(itoa::Buffer::new().format(body_length).as_bytes());
        }
        bytes.extend_from_slice(match persistence {
            Persistence::Close => b"\r\nConnection: close\r\n\r\n",
            Persistence::Announced => b"\r\nConnection: keep-alive\r\n\r\n",
            Persistence::Implied => b"\r\n\r\n",
        });
    }
}
