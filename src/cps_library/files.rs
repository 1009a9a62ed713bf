//! Files. The handle is shared, so each transfer names its offset.

use crate::Cps;
use crate::fs::File;
use std::io;
use std::path::Path;
use std::sync::Arc;

/// Opens a file for reading, as [`File::open`] does.
pub fn sys_open(path: impl AsRef<Path>) -> Cps<io::Result<Arc<File>>> {
    let path = path.as_ref().to_owned();
    Cps::from_future(async move { File::open(path).await.map(Arc::new) })
}

/// Opens a file for writing, new or emptied, as [`File::create`] does.
pub fn sys_create(path: impl AsRef<Path>) -> Cps<io::Result<Arc<File>>> {
    let path = path.as_ref().to_owned();
    Cps::from_future(async move { File::create(path).await.map(Arc::new) })
}

/// Reads at most `len` bytes from `offset`, as [`File::read_owned_at`] does: none at the end of the
/// file. It allocates all `len` first.
pub fn sys_read_at(file: &Arc<File>, len: usize, offset: u64) -> Cps<io::Result<Vec<u8>>> {
    let file = Arc::clone(file);
    Cps::from_future(async move {
        let (count, mut buffer) = file.read_owned_at(vec![0; len].into(), offset).await;
        buffer.truncate(count?);
        Ok(buffer.into())
    })
}

/// Writes all of `bytes` at `offset`, as [`File::write_all_at`] does.
pub fn sys_write_all_at(
    file: &Arc<File>,
    bytes: impl AsRef<[u8]> + Send + 'static,
    offset: u64,
) -> Cps<io::Result<()>> {
    let file = Arc::clone(file);
    Cps::from_future(async move { file.write_all_at(bytes.as_ref(), offset).await })
}
