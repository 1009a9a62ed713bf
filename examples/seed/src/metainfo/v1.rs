//! The files and hashes of version 1, with the padding files and links of BEP 47.

use super::{Layout, key_in_utf8, path_of};
use crate::bencode::Value;
use crate::invalid;
use std::io;

/// How BitComet marked padding before there was an attribute for it.
const OLD_PADDING_PREFIX: &[u8] = b"_____padding_file_";

pub(super) fn parse(
    info: &Value<'_>,
    name: &[u8],
    piece_len: u64,
) -> io::Result<(Layout, Vec<[u8; 20]>)> {
    let mut layout = Layout::new(piece_len);
    match (info.get("files"), info.get("length")) {
        (Some(_), Some(_)) => return Err(invalid("it has both `length` and `files`")),
        (None, _) => layout.add_file(path_of(&[name])?, info.require("length", Value::number)?)?,
        (Some(_), None) => {
            for file in info.require("files", Value::list)? {
                add(&mut layout, name, file)?;
            }
        }
    }
    let (hashes, rest) = info.require("pieces", Value::bytes)?.as_chunks();
    let count = layout.piece_count();
    if hashes.len() != count as usize || !rest.is_empty() {
        return Err(invalid(format!(
            "`pieces` does not hold a hash for each of its {count} pieces"
        )));
    }
    Ok((layout, hashes.to_vec()))
}

fn add(layout: &mut Layout, folder: &[u8], file: &Value<'_>) -> io::Result<()> {
    let attributes = file.get("attr").and_then(Value::bytes).unwrap_or_default();
    let is_bare_link = attributes.contains(&b'l') && file.get("length").is_none();
    let len = if is_bare_link { 0 } else { file.require("length", Value::number)? };
    if attributes.contains(&b'p') {
        return layout.add_padding(len);
    }
    let names: Vec<&[u8]> = file.require(key_in_utf8(file, ["path.utf-8", "path"]), |path| {
        let names = path.list().filter(|it| !it.is_empty())?.iter().map(Value::bytes);
        std::iter::once(Some(folder)).chain(names).collect()
    })?;
    let path = path_of(&names)?;
    if names[names.len() - 1].starts_with(OLD_PADDING_PREFIX) {
        return layout.add_padding(len);
    }
    layout.add_file(path, len)
}
