//! From the target of a request to a path that cannot climb out of a folder.

use crate::status::Status;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

pub(crate) struct Target {
    path: PathBuf,
    ends_in_slash: bool,
}

impl Target {
    /// Takes the origin form, `/path?query`, and the absolute form, `http://host/path?query`.
    pub(crate) fn parse(text: &str) -> Result<Self, Status> {
        let text = text.split_once('?').map_or(text, |(before, _query)| before);
        let encoded = path_part(text).ok_or(Status::BadRequest)?;
        if encoded.contains('#') || !has_valid_escapes(encoded) {
            return Err(Status::BadRequest);
        }
        let mut target = Self { path: PathBuf::new(), ends_in_slash: true };
        // Splitting comes before decoding, so that an escaped slash cannot separate names.
        for segment in encoded.split('/') {
            let name: Vec<u8> = percent_decode_str(segment).collect();
            if name == b".." || name.contains(&b'/') || name.contains(&0) {
                return Err(Status::BadRequest);
            }
            target.ends_in_slash = name.is_empty() || name == b".";
            if !target.ends_in_slash {
                target.path.push(OsStr::from_bytes(&name));
            }
        }
        Ok(target)
    }

    /// Relative, and made of plain names only. Empty for `/`.
    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn ends_in_slash(&self) -> bool {
        self.ends_in_slash
    }

    /// Built anew from the names, so that it can neither lead to another host nor end a header.
    pub(crate) fn location_with_slash(&self) -> String {
        let mut location = String::from("/");
        for name in &self.path {
            location.extend(percent_encode(name.as_bytes(), ESCAPED));
            location.push('/');
        }
        location
    }
}

/// Whether `text` has only the characters of a host and a port.
pub(crate) fn is_authority(text: &[u8]) -> bool {
    text.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-._~%!$&'()*+,;=:[]".contains(byte))
}

fn path_part(text: &str) -> Option<&str> {
    if let Some(path) = text.strip_prefix('/') {
        return Some(path);
    }
    let (scheme, rest) = text.split_once("://")?;
    let (authority, path) = rest.split_once('/').unwrap_or((rest, ""));
    let is_http = scheme.eq_ignore_ascii_case("http") || scheme.eq_ignore_ascii_case("https");
    (is_http && !authority.is_empty() && is_authority(authority.as_bytes())).then_some(path)
}

fn has_valid_escapes(text: &str) -> bool {
    let is_hex = |digits: &[u8]| digits.iter().all(u8::is_ascii_hexdigit);
    text.split('%').skip(1).all(|rest| rest.as_bytes().get(..2).is_some_and(is_hex))
}
