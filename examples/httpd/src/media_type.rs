//! Media types: by the extension of a file's name, with a charset only where the content agrees.

use crate::charset::{declares_encoding, is_utf_8};
use crate::snapshot::Snapshot;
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
