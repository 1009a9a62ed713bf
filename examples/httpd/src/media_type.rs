//! Media types: by the extension of a file's name, with a charset only where the content agrees.

use crate::snapshot::Snapshot;
use memchr::memmem;
use std::io;
use std::path::Path;

pub(crate) const HTML: &str = "text/html; charset=utf-8";
pub(crate) const TEXT: &str = "text/plain; charset=utf-8";

/// How much of a large file is read to judge its encoding.
const SAMPLE: u64 = 64 * 1024;

pub(crate) async fn of(path: &Path, snapshot: &Snapshot) -> io::Result<String> {
    let media_type = by_extension(path);
    // XML is UTF-8 unless it says otherwise.
    if !media_type.starts_with("text/") || media_type.ends_with("xml") {
        return Ok(media_type.into());
    }
    let sample = snapshot.read(SAMPLE).await?;
    let is_cut = (sample.len() as u64) < snapshot.length;
    // A charset in the header would override the file's own. With neither, browsers guess badly.
    let needs_label = is_utf_8(&sample, is_cut) && !declares_encoding(media_type, &sample);
    Ok([media_type, if needs_label { "; charset=utf-8" } else { "" }].concat())
}

fn by_extension(path: &Path) -> &'static str {
    let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
    match extension.to_str().unwrap_or_default() {
        // The library's types for these are obsolete, or are downloaded and not used.
        "cjs" | "mjs" => "text/javascript",
        "m3u8" => "application/vnd.apple.mpegurl",
        "md" => "text/plain",
        "tgz" => "application/gzip",
        other => new_mime_guess::from_ext(other).first_raw().unwrap_or("application/octet-stream"),
    }
}

fn is_utf_8(sample: &[u8], is_cut: bool) -> bool {
    let ends_within_character = |error: std::str::Utf8Error| is_cut && error.error_len().is_none();
    // UTF-16 and ISO-2022 can pass for UTF-8, but for their zeros and escapes.
    str::from_utf8(sample).err().is_none_or(ends_within_character)
        && !sample.contains(&0)
        && memmem::find(sample, b"\x1b$").is_none()
}

fn declares_encoding(media_type: &str, sample: &[u8]) -> bool {
    match media_type {
        "text/css" => sample.starts_with(b"@charset"),
        "text/html" => {
            let page = sample.to_ascii_lowercase();
            has_tag_with(&page, b"<meta", b"charset") || has_tag_with(&page, b"<?xml", b"encoding")
        }
        _ => false,
    }
}

fn has_tag_with(page: &[u8], opening: &[u8], word: &[u8]) -> bool {
    page.split(|&byte| byte == b'>').any(|piece| {
        memmem::find(piece, opening).is_some_and(|tag| memmem::find(&piece[tag..], word).is_some())
    })
}
