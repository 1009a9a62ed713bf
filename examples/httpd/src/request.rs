//! Parsing and checking a request.

use crate::body::Framing;
use crate::coding::Preferences;
use crate::conditions::Conditions;
use crate::limits::{MAX_HEAD, MAX_HEADER_FIELDS, MAX_REQUEST_LINE};
use crate::status::Status;
use crate::syntax::{members, skip_empty_lines};
use crate::target::{Target, is_authority};
use httparse::Error;
use std::mem::MaybeUninit;

#[derive(Debug, PartialEq)]
pub(crate) struct Request {
    pub(crate) method: Method,
    pub(crate) target: Target,
    pub(crate) persistence: Persistence,
    pub(crate) conditions: Option<Box<Conditions>>,
    pub(crate) codings: Preferences,
    /// How many bytes of the input it takes, with its body.
    pub(crate) length: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Method {
    Get,
    Head,
    Options,
}

impl Method {
    /// For a request that was refused: even a refusal of HEAD has no body.
    pub(crate) fn guess(input: &[u8]) -> Self {
        if skip_empty_lines(input).starts_with(b"HEAD ") { Self::Head } else { Self::Get }
    }

    fn parse(name: &str) -> Result<Self, Status> {
        match name {
            "GET" => Ok(Self::Get),
            "HEAD" => Ok(Self::Head),
            "OPTIONS" => Ok(Self::Options),
            "POST" | "PUT" | "DELETE" | "PATCH" | "TRACE" | "CONNECT" => {
                Err(Status::MethodNotAllowed)
            }
            _ => Err(Status::NotImplemented),
        }
    }
}

/// What becomes of the connection after a response.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Persistence {
    Close,
    /// It stays open, as HTTP/1.1 assumes.
    Implied,
    /// It stays open, which HTTP/1.0 has to be told.
    Announced,
}

/// The request at the front of `input`, or `None` if it is incomplete.
pub(crate) fn parse(input: &[u8]) -> Result<Option<Request>, Status> {
    let allowed = &input[..input.len().min(MAX_HEAD)];
    let from_first_line = skip_empty_lines(allowed);
    let request_line = || from_first_line.split_inclusive(|&byte| byte == b'\n').next();
    if from_first_line.len() > MAX_REQUEST_LINE
        && request_line().is_some_and(|line| line.len() > MAX_REQUEST_LINE)
    {
        return Err(Status::UriTooLong);
    }

    let mut fields = [const { MaybeUninit::uninit() }; MAX_HEADER_FIELDS];
    let mut head = httparse::Request::new(&mut []);
    match head.parse_with_uninit_headers(allowed, &mut fields) {
        Ok(httparse::Status::Complete(length)) => return interpret(&head, input, length),
        Ok(httparse::Status::Partial) => {}
        // Only the whole line tells another version from nonsense.
        Err(Error::Version) => {
            if let Some(line) = request_line().and_then(|line| line.strip_suffix(b"\n")) {
                let line = line.strip_suffix(b"\r").unwrap_or(line);
                return parse_other_version(input, allowed.len() - from_first_line.len(), line);
            }
        }
        Err(Error::TooManyHeaders) => return Err(Status::HeaderFieldsTooLarge),
        Err(_) => return Err(Status::BadRequest),
    }
    if allowed.len() == MAX_HEAD { Err(Status::HeaderFieldsTooLarge) } else { Ok(None) }
}

/// `line` is the request line, which is at `start` in `input`.
fn parse_other_version(input: &[u8], start: usize, line: &[u8]) -> Result<Option<Request>, Status> {
    let version = line.splitn(3, |&byte| byte == b' ').nth(2);
    match version.and_then(|version| version.strip_prefix(b"HTTP/")) {
        // A later minor version is read as the latest that we know (RFC 9110, section 6.2).
        Some([b'1', b'.', b'2'..=b'9']) => {
            let mut as_1_1 = input.to_vec();
            as_1_1[start + line.len() - 1] = b'1';
            parse(&as_1_1)
        }
        Some([b'0'..=b'9', b'.', b'0'..=b'9']) => Err(Status::VersionNotSupported),
        _ => Err(Status::BadRequest),
    }
}

fn interpret(
    head: &httparse::Request<'_, '_>,
    input: &[u8],
    head_length: usize,
) -> Result<Option<Request>, Status> {
    let (Some(method), Some(target), Some(minor)) = (head.method, head.path, head.version) else {
        return Err(Status::BadRequest);
    };
    let (mut fields, is_http_1_0) = (Fields::default(), minor == 0);
    for field in &*head.headers {
        fields.note(field.name, field.value.trim_ascii())?;
    }
    if (!fields.has_host && !is_http_1_0) || fields.framing.is_ambiguous(is_http_1_0) {
        return Err(Status::BadRequest);
    }
    let method = Method::parse(method)?;
    let target =
        Target::parse(if method == Method::Options && target == "*" { "/" } else { target })?;
    fields.framing.check()?;
    if fields.expects_something_else {
        return Err(Status::ExpectationFailed);
    }

    // The client holds its body back until it hears from us, and the answer does not depend on it.
    let skips_body = fields.expects_continue && !is_http_1_0 && fields.framing.has_body();
    let body = if skips_body { Some(0) } else { fields.framing.measure(&input[head_length..])? };
    let Some(body_length) = body else { return Ok(None) };
    // Stray line endings after a request do not begin another.
    let length = input.len() - skip_empty_lines(&input[head_length + body_length..]).len();

    let persistence = match (fields.asks_to_close || skips_body, is_http_1_0) {
        (false, false) => Persistence::Implied,
        (false, true) if fields.asks_to_keep => Persistence::Announced,
        _ => Persistence::Close,
    };
    let Fields { conditions, codings, .. } = fields;
    Ok(Some(Request { method, target, persistence, conditions, codings, length }))
}

/// What matters of the header fields.
#[derive(Default)]
struct Fields {
    has_host: bool,
    asks_to_close: bool,
    asks_to_keep: bool,
    expects_continue: bool,
    expects_something_else: bool,
    framing: Framing,
    codings: Preferences,
    conditions: Option<Box<Conditions>>,
}

impl Fields {
    fn note(&mut self, name: &str, value: &[u8]) -> Result<(), Status> {
        let is = |known| name.eq_ignore_ascii_case(known);
        if is("host") {
            if std::mem::replace(&mut self.has_host, true) || !is_authority(value) {
                return Err(Status::BadRequest);
            }
        } else if is("connection") {
            for option in members(value) {
                self.asks_to_close |= option.eq_ignore_ascii_case(b"close");
                self.asks_to_keep |= option.eq_ignore_ascii_case(b"keep-alive");
            }
        } else if is("content-length") {
            self.framing.note_content_length(value)?;
        } else if is("transfer-encoding") {
            self.framing.note_transfer_encoding(value)?;
        } else if is("accept-encoding") {
            self.codings.note(value);
        } else if is("expect") {
            for expectation in members(value) {
                let is_continue = expectation.eq_ignore_ascii_case(b"100-continue");
                self.expects_continue |= is_continue;
                self.expects_something_else |= !is_continue;
            }
        } else {
            Conditions::note(&mut self.conditions, name, value);
        }
        Ok(())
    }
}

#[cfg(test)]
mod properties;
