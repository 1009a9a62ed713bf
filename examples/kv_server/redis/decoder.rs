//! Cutting a client's bytes into commands.
//!
//! A command is `*2\r\n$3\r\nGET\r\n$1\r\nk\r\n`, or [inline](super::inline). Decoding resumes
//! where it stopped, so a command that arrives a byte at a time costs no more than any other.

use super::{inline, limits};
use std::borrow::Cow;
use std::fmt;

/// `*` or `$`, a number of up to 20 characters, and the end of the line.
const MAX_HEADER: usize = 23;

/// Offsets are 32 bits, which is ample for [`limits::COMMAND`], as every idle client has a decoder.
#[derive(Default)]
pub struct Decoder {
    bytes: Vec<u8>,
    /// Where the next command starts.
    start: u32,
    /// How many of that command's bytes have been checked.
    checked: u32,
    /// How many of its words are still to be checked, once its header has been.
    words_left: u32,
}

/// A whole command, in the form of an array. It has been checked, and may have no words.
pub struct Frame<'a>(Cow<'a, [u8]>);

/// The words of a [`Frame`].
#[derive(Clone)]
pub struct Words<'a> {
    rest: &'a [u8],
    left: usize,
}

/// Input after which nothing can be understood.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ProtocolError {
    InvalidArrayLength,
    InvalidBulkLength,
    ExpectedBulk(u8),
    UnterminatedBulk,
    UnbalancedQuotes,
    TooLong(usize),
    TooManyWords,
}

impl Decoder {
    pub fn feed(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    /// The bytes that it holds.
    pub fn held(&self) -> usize {
        self.bytes.len()
    }

    /// Frees the commands that have been taken.
    pub fn compact(&mut self) {
        if self.start > 0 {
            self.bytes = self.bytes[self.start as usize..].to_vec();
            self.start = 0;
        }
    }

    /// Takes the next command, if all of it has come.
    pub fn next_frame(&mut self) -> Result<Option<Frame<'_>>, ProtocolError> {
        let start = self.start as usize;
        let is_array = self.bytes.get(start) == Some(&b'*');
        if !(if is_array { self.check_array()? } else { self.check_line()? }) {
            return Ok(None);
        }
        self.start += std::mem::take(&mut self.checked);
        let command = &self.bytes[start..self.start as usize];
        Ok(Some(Frame(if is_array { command.into() } else { inline::to_array(command)?.into() })))
    }

    /// Returns whether the line is whole.
    fn check_line(&mut self) -> Result<bool, ProtocolError> {
        let unchecked = &self.bytes[(self.start + self.checked) as usize..];
        let end = unchecked.iter().position(|&byte| byte == b'\n');
        self.checked += end.map_or(unchecked.len(), |end| end + 1) as u32;
        if self.checked as usize > limits::INLINE_COMMAND {
            return Err(ProtocolError::TooLong(limits::INLINE_COMMAND));
        }
        Ok(end.is_some())
    }

    /// Returns whether the array is whole. What is too long is refused as soon as it is announced.
    fn check_array(&mut self) -> Result<bool, ProtocolError> {
        let command = &self.bytes[self.start as usize..];
        if self.checked == 0 {
            let header = header(command, ProtocolError::InvalidArrayLength)?;
            let Some((words, body)) = header else { return Ok(false) };
            if words > limits::WORDS {
                return Err(ProtocolError::TooManyWords);
            }
            (self.checked, self.words_left) = (body as u32, words as u32);
        }
        while self.words_left > 0 {
            let word = &command[self.checked as usize..];
            if let Some(&other) = word.first().filter(|&&first| first != b'$') {
                return Err(ProtocolError::ExpectedBulk(other));
            }
            let header = header(word, ProtocolError::InvalidBulkLength)?;
            let Some((len, body)) = header else { return Ok(false) };
            let end = len.saturating_add(body + 2);
            if end > limits::COMMAND - self.checked as usize {
                return Err(ProtocolError::TooLong(limits::COMMAND));
            }
            match word.get(end - 2..end) {
                None => return Ok(false),
                Some(b"\r\n") => {}
                Some(_) => return Err(ProtocolError::UnterminatedBulk),
            }
            self.checked += end as u32;
            self.words_left -= 1;
        }
        Ok(true)
    }
}

/// The number on a line such as `$5\r\n`, and the length of the line, if all of it has come.
fn header(line: &[u8], invalid: ProtocolError) -> Result<Option<(usize, usize)>, ProtocolError> {
    let mut number = 0_usize;
    for (index, &byte) in line.iter().enumerate().skip(1) {
        match (byte, line.get(index + 1)) {
            (b'0'..=b'9', _) if index < MAX_HEADER - 2 => {
                number = number.saturating_mul(10).saturating_add(usize::from(byte - b'0'));
            }
            (b'\r', Some(b'\n')) if index > 1 => return Ok(Some((number, index + 2))),
            (b'\r', None) => break,
            _ => return Err(invalid),
        }
    }
    Ok(None)
}

/// Takes a header that has been checked off the front of `rest`, and gives its number.
fn take_header(rest: &mut &[u8]) -> usize {
    let header = header(rest, ProtocolError::InvalidBulkLength).ok().flatten();
    let (number, len) = header.expect("the frame has been checked");
    *rest = &rest[len..];
    number
}

impl Frame<'_> {
    pub fn words(&self) -> Words<'_> {
        let mut rest = &*self.0;
        Words { left: take_header(&mut rest), rest }
    }
}

impl<'a> Iterator for Words<'a> {
    type Item = &'a [u8];

    fn next(&mut self) -> Option<&'a [u8]> {
        self.left = self.left.checked_sub(1)?;
        let len = take_header(&mut self.rest);
        let word = &self.rest[..len];
        self.rest = &self.rest[len + 2..];
        Some(word)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left, Some(self.left))
    }
}

impl ExactSizeIterator for Words<'_> {}

impl fmt::Display for ProtocolError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::InvalidArrayLength => write!(f, "invalid multibulk length"),
            Self::InvalidBulkLength => write!(f, "invalid bulk length"),
            Self::ExpectedBulk(byte) => write!(f, "expected '$', got '{}'", byte.escape_ascii()),
            Self::UnterminatedBulk => write!(f, "a bulk string does not end where its length says"),
            Self::UnbalancedQuotes => write!(f, "unbalanced quotes in request"),
            Self::TooLong(limit) => write!(f, "the command is longer than {limit} bytes"),
            Self::TooManyWords => write!(f, "the command has more than {} words", limits::WORDS),
        }
    }
}
