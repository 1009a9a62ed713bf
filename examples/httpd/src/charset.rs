//! What the start of a text file says of its encoding.

use crate::syntax::split_once;
use memchr::{memchr, memmem};

pub(crate) fn is_utf_8(sample: &[u8], is_cut: bool) -> bool {
    let ends_within_character = |error: std::str::Utf8Error| is_cut && error.error_len().is_none();
    // UTF-16 and ISO-2022 can pass for UTF-8, but for their zeros and escapes.
    str::from_utf8(sample).err().is_none_or(ends_within_character)
        && !sample.contains(&0)
        && memmem::find(sample, b"\x1b$").is_none()
}

pub(crate) fn declares_encoding(media_type: &str, sample: &[u8]) -> bool {
    match media_type {
        "text/css" => sample.starts_with(b"@charset"),
        "text/html" => find_declaration(&sample.to_ascii_lowercase()).is_some(),
        _ => false,
    }
}

/// Reads tags as a browser does when it looks for the encoding: comments do not count, and quotes
/// may hold anything.
fn find_declaration(mut page: &[u8]) -> Option<()> {
    loop {
        page = &page[memchr(b'<', page)? + 1..];
        if page.starts_with(b"!--") {
            page = &page[memmem::find(page, b"-->")?..];
            continue;
        }
        let tag = take_until(&mut page, |byte| !byte.is_ascii_alphabetic() && byte != b'?');
        if !matches!(tag, b"meta" | b"?xml") {
            continue;
        }
        let (mut is_content_type, mut mentions_charset) = (false, false);
        while let Some(attribute) = take_attribute(&mut page) {
            match attribute {
                (b"charset" | b"encoding", _) => return Some(()),
                (b"http-equiv", value) => is_content_type = value == b"content-type",
                (b"content", value) => mentions_charset = memmem::find(value, b"charset").is_some(),
                _ => {}
            }
        }
        if is_content_type && mentions_charset {
            return Some(());
        }
    }
}

/// A name and its value, or `None` at the end of the tag.
fn take_attribute<'a>(tag: &mut &'a [u8]) -> Option<(&'a [u8], &'a [u8])> {
    let ends_word = |byte: u8| byte.is_ascii_whitespace() || byte == b'>';
    take_until(tag, |byte| !byte.is_ascii_whitespace() && byte != b'/');
    tag.first().filter(|&&byte| byte != b'>')?;
    let name = take_until(tag, |byte| ends_word(byte) || byte == b'=');
    let Some(rest) = tag.trim_ascii_start().strip_prefix(b"=") else { return Some((name, &[])) };
    *tag = rest.trim_ascii_start();
    let [quote @ (b'"' | b'\''), rest @ ..] = *tag else {
        return Some((name, take_until(tag, ends_word)));
    };
    let (value, rest) = split_once(rest, *quote)?;
    *tag = rest;
    Some((name, value))
}

fn take_until<'a>(text: &mut &'a [u8], is_end: impl Fn(u8) -> bool) -> &'a [u8] {
    let length = text.iter().take_while(|&&byte| !is_end(byte)).count();
    let (taken, rest) = text.split_at(length);
    *text = rest;
    taken
}
