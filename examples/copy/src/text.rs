//! Names and sizes as text.

use std::ffi::OsStr;
use std::fmt::Write;
use std::os::unix::ffi::OsStrExt;

/// Escapes whatever in a name could steer a terminal, forge a line of a log, or is not UTF-8.
pub fn printable(name: impl AsRef<OsStr>) -> String {
    escape(name.as_ref(), true)
}

/// The same for text from another machine, whose backslashes may be escapes already.
pub fn harmless(text: &str) -> String {
    escape(text.as_ref(), false)
}

fn escape(name: &OsStr, escapes_backslashes: bool) -> String {
    let mut text = String::new();
    for chunk in name.as_bytes().utf8_chunks() {
        for character in chunk.valid().chars() {
            let moves_text = matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
            match character.is_control() || character == '\\' && escapes_backslashes || moves_text {
                true => text.extend(character.escape_default()),
                false => text.push(character),
            }
        }
        for byte in chunk.invalid() {
            let _ = write!(text, "\\x{byte:02x}");
        }
    }
    text
}

pub const BYTE_ORDER_MARK: &str = "\u{feff}";

/// What Windows calls Unicode.
pub fn utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

pub fn size(bytes: u64, is_exact: bool) -> String {
    let unit = [(40, 't'), (30, 'g'), (20, 'm')].into_iter().find(|(bits, _)| bytes >> bits > 0);
    match unit {
        Some((bits, unit)) if !is_exact => {
            format!("{:.2} {unit}", bytes as f64 / (1u64 << bits) as f64)
        }
        _ => bytes.to_string(),
    }
}
