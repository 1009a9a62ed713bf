//! Checking the operator's `Cache-Control` (RFC 9111, section 5.2).
//!
//! A browser ignores what it cannot parse. It then guesses a lifetime from `Last-Modified`, and may
//! miss a deploy for days.

use crate::syntax::{number, skip_quoted, skip_token};
use std::io::{self, ErrorKind};

const WITH_SECONDS: &[&str] = &["max-age", "s-maxage", "stale-if-error", "stale-while-revalidate"];
const WITHOUT_SECONDS: &[&str] = &[
    "immutable",
    "must-revalidate",
    "must-understand",
    "no-cache",
    "no-store",
    "no-transform",
    "private",
    "proxy-revalidate",
    "public",
];

pub(crate) fn check(value: &str) -> io::Result<()> {
    check_directives(value.as_bytes()).map_err(|expected| {
        let message = format!(
            "{value:?} is no value for Cache-Control: expected {expected}, as in \
             \"public, max-age=60\""
        );
        io::Error::new(ErrorKind::InvalidInput, message)
    })
}

/// The error says what was expected. Extensions may stand beside a standard directive.
fn check_directives(mut list: &[u8]) -> Result<(), &'static str> {
    const LIST: &str = "directives with commas between them";
    if !list.iter().all(|byte| matches!(byte, b' '..=b'~')) {
        return Err("ASCII text");
    }
    let mut has_standard = false;
    while !list.trim_ascii().is_empty() {
        let (name, argument, rest) = split_directive(list.trim_ascii()).ok_or(LIST)?;
        let is_among =
            |names: &[&str]| names.iter().any(|it| name.eq_ignore_ascii_case(it.as_bytes()));
        if is_among(WITH_SECONDS) && number(argument, 10).is_none() {
            return Err("a whole number of seconds");
        }
        has_standard |= is_among(WITH_SECONDS) || is_among(WITHOUT_SECONDS);
        list = match rest.trim_ascii() {
            [] => &[],
            [b',', rest @ ..] => rest,
            _ => return Err(LIST),
        };
    }
    has_standard.then_some(()).ok_or("a standard directive")
}

/// The name, the argument, which may be empty, and what follows.
fn split_directive(text: &[u8]) -> Option<(&[u8], &[u8], &[u8])> {
    let (name, rest) = text.split_at(text.len() - skip_token(text)?.len());
    let Some(argument) = rest.strip_prefix(b"=") else { return Some((name, &[], rest)) };
    let rest = skip_token(argument).or_else(|| skip_quoted(argument))?;
    Some((name, &argument[..argument.len() - rest.len()], rest))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_clients_understand_is_accepted() {
        for good in ["no-store", " Public ,MAX-AGE=0, ", "private=\"a, b\"", "max-age=1,x-cdn=on"] {
            assert!(check(good).is_ok(), "{good}");
        }
        for bad in [
            "3600",
            "maxage=60",
            "max-age",
            "max-age=1h",
            "max-age=-1",
            "max-age = 60",
            "max-age=60; public",
            "public max-age=60",
            "Cache-Control: no-store",
            "private=\"a\r\nb\"",
        ] {
            assert!(check(bad).is_err(), "{bad}");
        }
    }
}
