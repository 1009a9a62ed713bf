//! Copying a file on a file system that has no call for it.

use super::{FileSystem, OpenMode};
use std::io::{self, ErrorKind};
use std::path::Path;

const CHUNK: usize = 64 * 1024;

pub(super) fn copy(files: &(impl FileSystem + ?Sized), from: &Path, to: &Path) -> io::Result<u64> {
    let source = files.open(from, &OpenMode { read: true, ..OpenMode::default() })?;
    let metadata = source.metadata()?;
    if !metadata.is_file() {
        return Err(io::Error::new(ErrorKind::InvalidInput, "the source is not a regular file"));
    }
    let replace = OpenMode { write: true, create: true, truncate: true, ..OpenMode::default() };
    let target = files.open(to, &replace)?;
    match target.set_permissions(metadata.permissions()) {
        Err(error) if error.kind() != ErrorKind::Unsupported => return Err(error),
        _ => {}
    }
    let (mut chunk, mut offset) = (vec![0; CHUNK], 0);
    loop {
        let count = source.read_at(&mut chunk, offset)?;
        if count == 0 {
            return Ok(offset);
        }
        // What a short write leaves is read again.
        match target.write_at(&chunk[..count], offset)? {
            0 => return Err(ErrorKind::WriteZero.into()),
            count => offset += count as u64,
        }
    }
}
