//! Responses, and sending them.

use crate::media_type;
use crate::request::{Method, Persistence};
use crate::status::Status;
use httpdate::HttpDate;
use std::borrow::Cow;
use std::io::{self, ErrorKind, Write};
use std::time::{Duration, SystemTime};
use unspool::fs::File;
use unspool::net::TcpStream;
use unspool::time::timeout;

/// The most of a file that is read and written at a time.
const CHUNK: u64 = 64 * 1024;
/// Room for a usual head.
const HEAD_CAPACITY: usize = 256;

pub(crate) struct Response {
    status: Status,
    fields: Vec<(&'static str, Cow<'static, str>)>,
    body: Body,
}

pub(crate) enum Body {
    Text(&'static str),
    File { file: File, length: u64 },
}

impl Response {
    pub(crate) fn empty(status: Status) -> Self {
        Self { status, fields: Vec::new(), body: Body::Text("") }
    }

    pub(crate) fn ok(media_type: &'static str, body: Body) -> Self {
        Self::empty(Status::Ok).with_body(media_type, body)
    }

    pub(crate) fn redirect(location: String) -> Self {
        Self::empty(Status::MovedPermanently).with_field("Location", location)
    }

    pub(crate) fn error(status: Status) -> Self {
        let explanation = Body::Text(status.code_and_reason());
        let response = Self::empty(status).with_body(media_type::TEXT, explanation);
        match status {
            Status::MethodNotAllowed => response.with_field("Allow", "GET, HEAD"),
            _ => response,
        }
    }

    fn with_body(self, media_type: &'static str, body: Body) -> Self {
        Self { body, ..self }.with_field("Content-Type", media_type)
    }

    fn with_field(mut self, name: &'static str, value: impl Into<Cow<'static, str>>) -> Self {
        self.fields.push((name, value.into()));
        self
    }

    /// Sends the head in one write with the start of the body. After an error the response is cut
    /// short, so the connection must close.
    pub(crate) async fn send(
        self,
        stream: &TcpStream,
        method: Method,
        persistence: Persistence,
        write_timeout: Duration,
    ) -> io::Result<()> {
        let mut output = self.head(persistence)?;
        match self.body {
            _ if method == Method::Head => {}
            Body::Text(text) => output.extend_from_slice(text.as_bytes()),
            Body::File { file, length } => {
                let mut offset = append_chunk(&mut output, &file, 0, length).await?;
                while offset < length {
                    write_within(write_timeout, stream, &output).await?;
                    output.clear();
                    offset += append_chunk(&mut output, &file, offset, length).await?;
                }
            }
        }
        write_within(write_timeout, stream, &output).await
    }

    fn head(&self, persistence: Persistence) -> io::Result<Vec<u8>> {
        let length = match self.body {
            Body::Text(text) => text.len() as u64,
            Body::File { length, .. } => length,
        };
        let mut head = Vec::with_capacity(HEAD_CAPACITY);
        write!(head, "HTTP/1.1 {}\r\n", self.status.code_and_reason())?;
        write!(head, "Date: {}\r\n", HttpDate::from(SystemTime::now()))?;
        write!(head, "Content-Length: {length}\r\n")?;
        for (name, value) in &self.fields {
            write!(head, "{name}: {value}\r\n")?;
        }
        match persistence {
            Persistence::Close => write!(head, "Connection: close\r\n")?,
            Persistence::Announced => write!(head, "Connection: keep-alive\r\n")?,
            Persistence::Implied => {}
        }
        write!(head, "\r\n")?;
        Ok(head)
    }
}

/// Appends up to a chunk of the bytes from `offset` to `end`, and returns how many.
async fn append_chunk(output: &mut Vec<u8>, file: &File, offset: u64, end: u64) -> io::Result<u64> {
    if offset == end {
        return Ok(0);
    }
    let start = output.len();
    output.resize(start + (end - offset).min(CHUNK) as usize, 0);
    let count = file.read_at(&mut output[start..], offset).await?;
    if count == 0 {
        return Err(io::Error::new(ErrorKind::UnexpectedEof, "the file shrank while it was sent"));
    }
    output.truncate(start + count);
    Ok(count as u64)
}

async fn write_within(limit: Duration, stream: &TcpStream, bytes: &[u8]) -> io::Result<()> {
    timeout(limit, stream.write_all(bytes)).await.unwrap_or_else(|elapsed| {
        // Or the kernel would go on holding the unsent bytes for a client that does not read.
        stream.set_reset_on_close(true)?;
        Err(elapsed.into())
    })
}
