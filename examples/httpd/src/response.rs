//! Responses, and sending them.

use crate::conditions::Verdict;
use crate::request::{Method, Persistence, Request};
use crate::resource::{Content, Resource};
use crate::status::Status;
use crate::transport::Transport;
use crate::{date, media_type};
use smallvec::{SmallVec, smallvec};
use std::fmt::Display;
use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;
use unspool::time::system_time;

const ALLOWED_METHODS: &str = "GET, HEAD, OPTIONS";
/// Room for a usual head.
const HEAD_CAPACITY: usize = 320;

/// A status line and the header fields so far.
pub(crate) struct Head {
    status: Status,
    bytes: Vec<u8>,
}

impl Head {
    pub(crate) fn new(status: Status) -> Self {
        let mut bytes = Vec::with_capacity(HEAD_CAPACITY);
        let _ = write!(bytes, "HTTP/1.1 {}\r\n", status.code_and_reason());
        Self { status, bytes }
    }

    /// The value must hold no text of a client's that is not escaped.
    pub(crate) fn field(mut self, name: &str, value: impl Display) -> Self {
        let _ = write!(self.bytes, "{name}: {value}\r\n");
        self
    }

    pub(crate) fn media_type(self, media_type: impl Display) -> Self {
        self.field("Content-Type", media_type).field("X-Content-Type-Options", "nosniff")
    }

    pub(crate) fn finish(mut self, body_length: u64, persistence: Persistence) -> Vec<u8> {
        self = self.field("Date", date::nearest(system_time()));
        if self.status != Status::NotModified {
            self = self.field("Content-Length", body_length);
        }
        self.bytes.extend_from_slice(match persistence {
            Persistence::Close => b"Connection: close\r\n\r\n",
            Persistence::Announced => b"Connection: keep-alive\r\n\r\n",
            Persistence::Implied => b"\r\n",
        });
        self.bytes
    }
}

pub(crate) struct Response {
    head: Head,
    body: SmallVec<[Part; 1]>,
}

enum Part {
    Text(String),
    Slice(Arc<Resource>, Range<u64>),
}

impl Response {
    pub(crate) fn options() -> Self {
        Self::empty(Head::new(Status::Ok).field("Allow", ALLOWED_METHODS))
    }

    pub(crate) fn redirect(location: &str) -> Self {
        Self::empty(Head::new(Status::MovedPermanently).field("Location", location))
    }

    /// It has no body, so it suits a request that has not been read and might be a HEAD.
    pub(crate) fn unavailable() -> Self {
        Self::empty(Head::new(Status::ServiceUnavailable).field("Retry-After", 1))
    }

    pub(crate) fn error(status: Status) -> Self {
        Self::explained(match status {
            Status::MethodNotAllowed => Head::new(status).field("Allow", ALLOWED_METHODS),
            Status::ServiceUnavailable => Self::unavailable().head,
            _ => Head::new(status),
        })
    }

    /// As much of `resource` as `request` asks for.
    pub(crate) fn of(resource: Arc<Resource>, request: &Request) -> Self {
        let (conditions, length) = (request.conditions.as_ref(), resource.length);
        match conditions.map_or(Verdict::Whole, |it| it.evaluate(request.method, &resource)) {
            Verdict::Whole => Self::slice(resource.head(Status::Ok), resource, 0..length),
            Verdict::NotModified => {
                Self::empty(Head::new(Status::NotModified).field("ETag", &resource.etag))
            }
            Verdict::Failed => Self::error(Status::PreconditionFailed),
            Verdict::Ranges(ranges) => match &ranges[..] {
                [] => Self::explained(
                    Head::new(Status::RangeNotSatisfiable)
                        .field("Content-Range", format_args!("bytes */{length}")),
                ),
                [range] => {
                    let head = resource.head(Status::PartialContent);
                    let head = head.field("Content-Range", content_range(range, length));
                    Self::slice(head, resource, range.clone())
                }
                _ => Self::multipart(&resource, ranges),
            },
        }
    }

    fn empty(head: Head) -> Self {
        Self { head, body: SmallVec::new() }
    }

    fn explained(head: Head) -> Self {
        let explanation = format!("{}\n", head.status.code_and_reason());
        Self { head: head.media_type(media_type::TEXT), body: smallvec![Part::Text(explanation)] }
    }

    fn slice(head: Head, resource: Arc<Resource>, range: Range<u64>) -> Self {
        let head = head.media_type(resource.media_type);
        Self { head, body: smallvec![Part::Slice(resource, range)] }
    }

    fn multipart(resource: &Arc<Resource>, ranges: Vec<Range<u64>>) -> Self {
        // A file cannot hold its own tag, which changes when it is written.
        let boundary = resource.etag.trim_matches('"');
        let mut body = SmallVec::new();
        for range in ranges {
            body.push(Part::Text(format!(
                "\r\n--{boundary}\r\nContent-Type: {}\r\nContent-Range: {}\r\n\r\n",
                resource.media_type,
                content_range(&range, resource.length)
            )));
            body.push(Part::Slice(Arc::clone(resource), range));
        }
        body.push(Part::Text(format!("\r\n--{boundary}--\r\n")));
        let head = resource.head(Status::PartialContent);
        Self {
            head: head.media_type(format_args!("multipart/byteranges; boundary={boundary}")),
            body,
        }
    }

    pub(crate) fn status(&self) -> Status {
        self.head.status
    }

    /// Also says how many bytes of the body were sent. After an error the response is cut short, so
    /// the connection must close.
    pub(crate) async fn send(
        self,
        transport: &mut Transport,
        method: Method,
        persistence: Persistence,
        write_timeout: Duration,
    ) -> (io::Result<()>, u64) {
        // Text waits here, to leave in one write with the content that follows it.
        let mut text = self.head.finish(self.body.iter().map(Part::length).sum(), persistence);
        let head_length = text.len() as u64;
        let mut output = transport.output(write_timeout);
        let sending = async {
            for part in if method == Method::Head { &[] } else { &self.body[..] } {
                match part {
                    Part::Text(more) => text.extend_from_slice(more.as_bytes()),
                    Part::Slice(resource, range) => {
                        match resource.content() {
                            Content::Memory(bytes) => {
                                let bytes = &bytes[range.start as usize..range.end as usize];
                                output.write(&text, bytes).await?;
                            }
                            Content::File(file) => output.send_file(&text, file, range).await?,
                        }
                        text.clear();
                    }
                }
            }
            output.write(&text, &[]).await
        };
        (sending.await, output.written().saturating_sub(head_length))
    }
}

impl Part {
    fn length(&self) -> u64 {
        match self {
            Self::Text(text) => text.len() as u64,
            Self::Slice(_, range) => range.end - range.start,
        }
    }
}

fn content_range(range: &Range<u64>, length: u64) -> String {
    format!("bytes {}-{}/{length}", range.start, range.end - 1)
}
