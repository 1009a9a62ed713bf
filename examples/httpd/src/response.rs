//! Responses, and sending them.

use crate::conditions::Verdict;
use crate::head::Head;
use crate::media_type;
use crate::request::{Method, Persistence, Request};
use crate::resource::{NO_CACHE, Resource};
use crate::snapshot::Content;
use crate::status::Status;
use crate::transport::Transport;
use smallvec::SmallVec;
use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

const ALLOWED_METHODS: &str = "GET, HEAD, OPTIONS";

pub(crate) struct Response {
    head: Head,
    body: SmallVec<[Part; 1]>,
    /// The answer to HEAD describes a body, and leaves it out.
    omits_body: bool,
    pub(crate) persistence: Persistence,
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
        Self::empty(uncached(Status::MovedPermanently).field("Location", location))
    }

    /// It has no body, so it suits a request that has not been read and might be a HEAD.
    pub(crate) fn unavailable() -> Self {
        Self::empty(uncached(Status::ServiceUnavailable).field("Retry-After", "1"))
    }

    pub(crate) fn error(status: Status) -> Self {
        Self::explained(match status {
            Status::MethodNotAllowed => uncached(status).field("Allow", ALLOWED_METHODS),
            Status::ServiceUnavailable => Self::unavailable().head,
            _ => uncached(status),
        })
    }

    /// For `input` that is no request of ours. The connection closes.
    pub(crate) fn refusal(status: Status, input: &[u8]) -> Self {
        Self { omits_body: Method::guess(input) == Method::Head, ..Self::error(status) }
    }

    /// The page's validators are left out, since they are not those of the target.
    pub(crate) fn not_found(page: Option<Arc<Resource>>) -> Self {
        match page {
            Some(page) => Self::slice(uncached(Status::NotFound), 0..page.snapshot.length, page),
            None => Self::error(Status::NotFound),
        }
    }

    /// As much of `resource` as `request` asks for, in the coding that it prefers.
    pub(crate) fn of(resource: Arc<Resource>, request: &Request) -> Self {
        let resource = resource.select(&request.codings);
        let (conditions, length) = (request.conditions.as_ref(), resource.snapshot.length);
        match conditions.map_or(Verdict::Whole, |it| it.evaluate(request.method, &resource)) {
            Verdict::Whole => Self::slice(resource.head(Status::Ok), 0..length, resource),
            Verdict::NotModified => Self::empty(resource.head(Status::NotModified)),
            Verdict::Failed => Self::error(Status::PreconditionFailed),
            Verdict::Ranges(ranges) => match &ranges[..] {
                [] => Self::explained(
                    uncached(Status::RangeNotSatisfiable)
                        .field("Content-Range", &format!("bytes */{length}")),
                ),
                [range] => {
                    let head = resource.head(Status::PartialContent);
                    let head = head.field("Content-Range", &content_range(range, length));
                    Self::slice(head, range.clone(), resource)
                }
                _ => Self::multipart(&resource, ranges),
            },
        }
    }

    /// Takes on the method and the persistence of `request`.
    pub(crate) fn in_answer_to(mut self, request: &Request) -> Self {
        self.omits_body = request.method == Method::Head;
        // Under overload, closing gives a descriptor back.
        if self.status() != Status::ServiceUnavailable {
            self.persistence = request.persistence;
        }
        self
    }

    fn new(head: Head, body: SmallVec<[Part; 1]>) -> Self {
        Self { head, body, omits_body: false, persistence: Persistence::Close }
    }

    fn empty(head: Head) -> Self {
        Self::new(head, SmallVec::new())
    }

    fn explained(head: Head) -> Self {
        let explanation = Part::Text(head.status.explanation());
        Self::new(head.media_type(media_type::TEXT), [explanation].into())
    }

    fn slice(head: Head, range: Range<u64>, resource: Arc<Resource>) -> Self {
        Self::new(head.media_type(&resource.media_type), [Part::Slice(resource, range)].into())
    }

    fn multipart(resource: &Arc<Resource>, ranges: Vec<Range<u64>>) -> Self {
        // A file cannot hold its own tag, which changes when it is written.
        let boundary = resource.etag.trim_matches('"');
        let mut body = SmallVec::new();
        for range in ranges {
            body.push(Part::Text(format!(
                "\r\n--{boundary}\r\nContent-Type: {}\r\nContent-Range: {}\r\n\r\n",
                resource.media_type,
                content_range(&range, resource.snapshot.length)
            )));
            body.push(Part::Slice(Arc::clone(resource), range));
        }
        body.push(Part::Text(format!("\r\n--{boundary}--\r\n")));
        let head = resource.head(Status::PartialContent);
        Self::new(head.media_type(&format!("multipart/byteranges; boundary={boundary}")), body)
    }

    pub(crate) fn status(&self) -> Status {
        self.head.status
    }

    /// Also says how many bytes of the body were sent. After an error the response is cut short, so
    /// the connection must close. A response is sent only once.
    pub(crate) async fn send(
        &mut self,
        transport: &mut Transport,
        write_timeout: Duration,
    ) -> (io::Result<()>, u64) {
        self.head.finish(self.body.iter().map(Part::length).sum(), self.persistence);
        // Text waits here, to leave in one write with the content that follows it.
        let text = &mut self.head.bytes;
        let head_length = text.len() as u64;
        let mut output = transport.output(write_timeout);
        let sending = async {
            for part in if self.omits_body { &[] } else { &self.body[..] } {
                match part {
                    Part::Text(more) => text.extend_from_slice(more.as_bytes()),
                    Part::Slice(resource, range) => {
                        match &resource.snapshot.content {
                            Content::Memory(bytes) => {
                                let bytes = &bytes[range.start as usize..range.end as usize];
                                output.write(text, bytes).await?;
                            }
                            Content::File(file) => output.send_file(text, file, range).await?,
                        }
                        text.clear();
                    }
                }
            }
            if text.is_empty() { Ok(()) } else { output.write(text, &[]).await }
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

/// Caches may keep a 301 or a 404 unless told not to, and the next deploy may make it untrue.
fn uncached(status: Status) -> Head {
    Head::new(status).field("Cache-Control", NO_CACHE)
}

fn content_range(range: &Range<u64>, length: u64) -> String {
    format!("bytes {}-{}/{length}", range.start, range.end - 1)
}
