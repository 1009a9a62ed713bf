//! How the calls on files are described to a layer.

use crate::sys::Intercepted;
use crate::trace::{IoCall, IoKind, Subject};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// The path that a file keeps for layers.
pub(super) fn path(kept: &Option<Arc<PathBuf>>) -> Option<&Path> {
    kept.as_deref().map(PathBuf::as_path)
}

/// A call that transfers no bytes.
pub(super) fn call<'a>(
    kind: IoKind,
    name: &'static str,
    path: Option<&'a Path>,
) -> Intercepted<impl Fn() -> IoCall<'a> + Send + Sync> {
    Intercepted(move || IoCall::new(kind, name, Subject::File(path, None)))
}

/// A read or a write of `len` bytes.
pub(super) fn transfer<'a>(
    kind: IoKind,
    (path, offset): (Option<&'a Path>, Option<u64>),
    len: usize,
    can_be_short: bool,
) -> Intercepted<impl Fn() -> IoCall<'a> + Send + Sync> {
    let name = if kind == IoKind::Read { "read" } else { "write" };
    Intercepted(move || {
        IoCall::new(kind, name, Subject::File(path, offset)).of_bytes(len, can_be_short)
    })
}
