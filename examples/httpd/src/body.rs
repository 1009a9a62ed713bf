//! Finding where the body of a request ends (RFC 9112, sections 6 and 7). Its content is not used.

use crate::limits::MAX_BODY;
use crate::status::Status;
use crate::syntax::{members, number, skip_quoted, skip_token, split_once};

/// What the header fields say about the body.
#[derive(Default)]
pub(crate) struct Framing {
    length: Option<u64>,
    has_codings: bool,
    has_unknown_coding: bool,
    ends_in_chunked: bool,
}

impl Framing {
    pub(crate) fn note_content_length(&mut self, value: &[u8]) -> Result<(), Status> {
        let length = number(value, 10).ok_or(Status::BadRequest)?;
        self.length.replace(length).map_or(Ok(()), |_| Err(Status::BadRequest))
    }

    pub(crate) fn note_transfer_encoding(&mut self, value: &[u8]) -> Result<(), Status> {
        self.has_codings = true;
        for coding in members(value) {
            if self.ends_in_chunked {
                return Err(Status::BadRequest);
            }
            self.ends_in_chunked = coding.eq_ignore_ascii_case(b"chunked");
            self.has_unknown_coding |= !self.ends_in_chunked;
        }
        Ok(())
    }

    /// Whether a proxy in front might have read it in another way.
    pub(crate) fn is_ambiguous(&self, is_http_1_0: bool) -> bool {
        self.has_codings && (is_http_1_0 || self.length.is_some() || !self.ends_in_chunked)
    }

    /// Refuses a body that is framed well, but that we will not read.
    pub(crate) fn check(&self) -> Result<(), Status> {
        if self.has_unknown_coding {
            Err(Status::NotImplemented)
        } else if self.length > Some(MAX_BODY as u64) {
            Err(Status::ContentTooLarge)
        } else {
            Ok(())
        }
    }

    pub(crate) fn has_body(&self) -> bool {
        self.has_codings || self.length > Some(0)
    }

    /// How many bytes the body at the front of `input` takes, or `None` if it is incomplete.
    pub(crate) fn measure(&self, input: &[u8]) -> Result<Option<usize>, Status> {
        if !self.has_codings {
            return Ok(Some(self.length.unwrap_or(0) as usize).filter(|&it| it <= input.len()));
        }
        let allowed = &input[..input.len().min(MAX_BODY)];
        match skip_chunks(allowed)? {
            Some(rest) => Ok(Some(allowed.len() - rest.len())),
            None if allowed.len() == MAX_BODY => Err(Status::ContentTooLarge),
            None => Ok(None),
        }
    }
}

/// What follows the chunks and their trailer fields.
fn skip_chunks(mut input: &[u8]) -> Result<Option<&[u8]>, Status> {
    loop {
        let Some(line) = take_line(&mut input)? else { return Ok(None) };
        let (digits, extensions) =
            line.split_at(line.iter().take_while(|it| it.is_ascii_hexdigit()).count());
        skip_extensions(extensions).ok_or(Status::BadRequest)?;
        let size = match number(digits, 16).ok_or(Status::BadRequest)? {
            0 => break,
            size if size > MAX_BODY as u64 => return Err(Status::ContentTooLarge),
            size => size as usize,
        };
        input = match input.get(size..) {
            Some([b'\r', b'\n', rest @ ..]) => rest,
            None | Some([] | [b'\r']) => return Ok(None),
            Some(_) => return Err(Status::BadRequest),
        };
    }
    while let Some(line) = take_line(&mut input)? {
        if line.is_empty() {
            return Ok(Some(input));
        }
        skip_token(line).filter(|rest| rest.starts_with(b":")).ok_or(Status::BadRequest)?;
    }
    Ok(None)
}

/// Fails unless all of `text` is chunk extensions. A proxy might read on past an open quote.
fn skip_extensions(mut text: &[u8]) -> Option<()> {
    while !text.is_empty() {
        text = skip_token(text.trim_ascii_start().strip_prefix(b";")?.trim_ascii_start())?;
        if let Some(value) =
            text.trim_ascii_start().strip_prefix(b"=").map(<[u8]>::trim_ascii_start)
        {
            text = skip_token(value).or_else(|| skip_quoted(value))?;
        }
    }
    Some(())
}

/// Unlike in a head, a bare LF does not end a line: that leniency is how requests get smuggled.
fn take_line<'a>(input: &mut &'a [u8]) -> Result<Option<&'a [u8]>, Status> {
    let Some((line, rest)) = split_once(input, b'\n') else { return Ok(None) };
    *input = rest;
    let is_text = |line: &&[u8]| line.iter().all(|&byte| byte == b'\t' || !byte.is_ascii_control());
    line.strip_suffix(b"\r").filter(is_text).map(Some).ok_or(Status::BadRequest)
}
