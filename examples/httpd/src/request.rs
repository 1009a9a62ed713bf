//! Parsing and checking the head of a request.

use crate::limits::{MAX_HEAD, MAX_HEADER_FIELDS, MAX_REQUEST_LINE};
use crate::status::Status;
use crate::target::{Target, is_authority};
use httparse::{EMPTY_HEADER, Error, Header};

pub(crate) struct Request {
    pub(crate) method: Method,
    pub(crate) target: Target,
    pub(crate) persistence: Persistence,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Method {
    Get,
    Head,
}

impl Method {
    /// For a head that was refused: even a refusal of HEAD has no body.
    pub(crate) fn guess(input: &[u8]) -> Self {
        if skip_empty_lines(input).starts_with(b"HEAD ") { Self::Head } else { Self::Get }
    }

    fn parse(name: &str) -> Result<Self, Status> {
        match name {
            "GET" => Ok(Self::Get),
            "HEAD" => Ok(Self::Head),
            "POST" | "PUT" | "DELETE" | "PATCH" | "OPTIONS" | "TRACE" | "CONNECT" => {
                Err(Status::MethodNotAllowed)
            }
            _ => Err(Status::NotImplemented),
        }
    }
}

/// What becomes of the connection after a response.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Persistence {
    Close,
    /// It stays open, as HTTP/1.1 assumes.
    Implied,
    /// It stays open, which HTTP/1.0 has to be told.
    Announced,
}

/// The request at the front of `input` and how many bytes it takes, or `None` if it is incomplete.
pub(crate) fn parse(input: &[u8]) -> Result<Option<(Request, usize)>, Status> {
    let allowed = &input[..input.len().min(MAX_HEAD)];
    let mut lines = skip_empty_lines(allowed).split_inclusive(|&byte| byte == b'\n');
    let request_line = lines.next().unwrap_or_default();
    if request_line.len() > MAX_REQUEST_LINE {
        return Err(Status::UriTooLong);
    }

    let mut fields = [EMPTY_HEADER; MAX_HEADER_FIELDS];
    let mut head = httparse::Request::new(&mut fields);
    match head.parse(allowed) {
        Ok(httparse::Status::Complete(length)) => {
            // Stray line endings after a request do not begin another.
            let rest = skip_empty_lines(&input[length..]);
            return Ok(Some((interpret(&head)?, input.len() - rest.len())));
        }
        Ok(httparse::Status::Partial) => {}
        // Only the whole line tells another version from nonsense.
        Err(Error::Version) if !request_line.ends_with(b"\n") => {}
        Err(Error::Version) if ends_in_version(request_line) => {
            return Err(Status::VersionNotSupported);
        }
        Err(Error::TooManyHeaders) => return Err(Status::HeaderFieldsTooLarge),
        Err(_) => return Err(Status::BadRequest),
    }
    if allowed.len() == MAX_HEAD { Err(Status::HeaderFieldsTooLarge) } else { Ok(None) }
}

fn interpret(head: &httparse::Request<'_, '_>) -> Result<Request, Status> {
    let (Some(method), Some(target), Some(minor)) = (head.method, head.path, head.version) else {
        return Err(Status::BadRequest);
    };
    let (fields, is_http_1_0) = (&*head.headers, minor == 0);

    let mut hosts = values(fields, "host");
    match (hosts.next(), hosts.next()) {
        (Some(host), None) if is_authority(host) => {}
        (None, _) if is_http_1_0 => {}
        _ => return Err(Status::BadRequest),
    }

    let asks = |option| items(fields, "connection").any(|item| item.eq_ignore_ascii_case(option));
    // A body is never read, so nothing that follows its head can be taken for a request.
    let persistence = if has_body(fields)? || asks(b"close".as_slice()) {
        Persistence::Close
    } else if !is_http_1_0 {
        Persistence::Implied
    } else if asks(b"keep-alive") {
        Persistence::Announced
    } else {
        Persistence::Close
    };
    Ok(Request { method: Method::parse(method)?, target: Target::parse(target)?, persistence })
}

/// Fails if it is unclear where the body ends.
fn has_body(fields: &[Header<'_>]) -> Result<bool, Status> {
    let is_number = |text: &[u8]| !text.is_empty() && text.iter().all(u8::is_ascii_digit);
    let mut lengths = values(fields, "content-length");
    match (items(fields, "transfer-encoding").last(), lengths.next(), lengths.next()) {
        (None, None, _) => Ok(false),
        (None, Some(length), None) if is_number(length) => Ok(length.iter().any(|&d| d != b'0')),
        (Some(coding), None, _) if coding.eq_ignore_ascii_case(b"chunked") => Ok(true),
        _ => Err(Status::BadRequest),
    }
}

fn values<'a>(fields: &[Header<'a>], name: &str) -> impl Iterator<Item = &'a [u8]> {
    let named = fields.iter().filter(move |field| field.name.eq_ignore_ascii_case(name));
    named.map(|field| field.value.trim_ascii())
}

/// The items of a list, which commas or several fields separate.
fn items<'a>(fields: &[Header<'a>], name: &str) -> impl Iterator<Item = &'a [u8]> {
    values(fields, name).flat_map(|value| value.split(|&byte| byte == b',')).map(<[u8]>::trim_ascii)
}

fn ends_in_version(request_line: &[u8]) -> bool {
    matches!(
        request_line.trim_ascii_end().splitn(3, |&byte| byte == b' ').nth(2),
        Some([b'H', b'T', b'T', b'P', b'/', b'0'..=b'9', b'.', b'0'..=b'9'])
    )
}

fn skip_empty_lines(mut input: &[u8]) -> &[u8] {
    while let [b'\r', b'\n', rest @ ..] | [b'\n', rest @ ..] = input {
        input = rest;
    }
    input
}
