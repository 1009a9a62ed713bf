//! `HOST:PATH`, and the command that reaches a host.

use crate::decide::options::End;
use crate::text::printable;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

/// The folder that is on another machine.
#[derive(Clone, Debug, PartialEq)]
pub struct Address {
    pub end: End,
    /// With its user, if it has one, and without brackets.
    pub host: OsString,
    /// All that was typed before the path, with the colon.
    pub prefix: OsString,
    pub path: PathBuf,
}

impl Address {
    /// `None` for a local path, which has no colon before its first slash.
    pub fn parse(word: &Path, end: End) -> Result<Option<Self>, String> {
        let bytes = word.as_os_str().as_bytes();
        let mut is_bracketed = false;
        let colon = bytes.iter().take_while(|&&byte| byte != b'/').position(|&byte| {
            is_bracketed = byte == b'[' || is_bracketed && byte != b']';
            byte == b':' && !is_bracketed
        });
        let Some(colon) = colon else { return Ok(None) };
        let (prefix, path) = bytes.split_at(colon + 1);
        let host: Vec<_> =
            bytes[..colon].iter().copied().filter(|it| !b"[]".contains(it)).collect();
        let is_bad = |part: &[u8]| {
            part.first().is_none_or(|&first| first == b'-')
                || part.iter().any(|byte| byte.is_ascii_control() || *byte == b' ')
        };
        if host.split(|&byte| byte == b'@').any(is_bad) {
            let reason = "a host or a user cannot be empty, start with a dash or have a space";
            return Err(format!("{}: {reason}", printable(word)));
        }
        if let Some(reason) = foreign_form(&bytes[..colon], path) {
            return Err(format!("{}: {reason}", printable(word)));
        }
        super::check_is_local(OsStr::from_bytes(path))?;
        let path = OsStr::from_bytes(if path.is_empty() { b"." } else { path }).into();
        let (host, prefix) = (OsString::from_vec(host), OsStr::from_bytes(prefix).into());
        Ok(Some(Self { end, host, prefix, path }))
    }
}

/// Other programs give these forms a meaning. Read as plain paths, they would name another folder.
fn foreign_form(host: &[u8], path: &[u8]) -> Option<&'static str> {
    let is_scheme = matches!(host, b"ssh" | b"scp" | b"sftp" | b"rsync" | b"file");
    match path {
        [b'\\', ..] if host.len() == 1 => Some("this is a Windows path"),
        [b'/', b'/', ..] if is_scheme => Some("this is a URL; write HOST:PATH"),
        [b':', ..] => Some("this is an rsync module; write HOST:PATH, or HOST:./:name"),
        [b'~', next, ..] if *next != b'/' => {
            Some("~user is not looked up; write the full path, or HOST:./~name")
        }
        _ => None,
    }
}

/// Splits at spaces, except inside single or double quotes. No shell reads it.
pub fn words_of(command: &[u8]) -> Result<Vec<OsString>, &'static str> {
    let (mut words, mut word, mut quote) = (Vec::new(), None::<Vec<u8>>, None);
    for &byte in command {
        match (byte, quote) {
            (b' ', None) => words.extend(word.take().map(OsString::from_vec)),
            (b'\'' | b'"', None) => (quote, word) = (Some(byte), word.or(Some(Vec::new()))),
            _ if quote == Some(byte) => quote = None,
            _ => word.get_or_insert_default().push(byte),
        }
    }
    words.extend(word.map(OsString::from_vec));
    match quote {
        Some(_) => Err("has a quote that is not closed"),
        None if words.is_empty() => Err("needs a command after a colon"),
        None => Ok(words),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_ends_at_the_first_colon_outside_brackets() {
        for (word, expected) in [
            ("a:b:c", Some(("a", "b:c"))),
            ("me@a:", Some(("me@a", "."))),
            ("me@[::1]:/b", Some(("me@::1", "/b"))),
            ("./a:b", None),
            ("a", None),
        ] {
            let found = Address::parse(word.as_ref(), End::Source).unwrap();
            let expected = expected.map(|(host, path)| (host.into(), path.into()));
            assert_eq!(found.map(|it| (it.host, it.path)), expected);
        }
    }

    #[test]
    fn quotes_keep_words_together() {
        let words = words_of(br#" ssh  -o "A b"='c"' '' "#).unwrap();
        assert_eq!(words, ["ssh", "-o", "A b=c\"", ""]);
        assert!(words_of(b"ssh 'a").is_err() && words_of(b" ").is_err());
    }
}
