//! Making a peer's bytes safe to print.

/// At most `limit` characters of `bytes` on one line, with control characters escaped.
pub(crate) fn printable(bytes: &[u8], limit: usize) -> String {
    let mut line = String::new();
    // No character has more than four bytes, so the rest cannot show.
    let head = &bytes[..bytes.len().min(4 * limit + 4)];
    for (index, character) in String::from_utf8_lossy(head).trim_end().chars().enumerate() {
        match character {
            _ if index == limit => return line + "...",
            _ if character.is_control() => line.extend(character.escape_debug()),
            _ => line.push(character),
        }
    }
    line
}
