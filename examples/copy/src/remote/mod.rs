//! Copies to and from another machine. `docs/remote-copy.md` describes them.
//!
//! The side that has the destination walks the trees with the code of a local copy, and the other
//! side serves its source. Either may be the user's, and neither trusts the other.

mod compact;
mod extents;
mod fault;
mod page;
mod receiver;
mod sender;
mod session;

pub use receiver::{Catalog, FarFile, FarFolder, Link, Want};
pub use session::{SERVE, copy, serve};

use std::sync::{Mutex, MutexGuard, PoisonError};

/// The deepest folder, where the root is 1.
const DEEPEST: u64 = 1024;
/// The most files in one `fetch`.
pub const MOST_FETCHED: usize = 64;
/// The most bytes of one `read`.
const LONGEST_READ: u64 = 256 << 10;
/// The most bytes of data that a receiver has asked for and not yet written, of small files and
/// of large ones each.
pub const WINDOW: usize = 64 << 20;

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
