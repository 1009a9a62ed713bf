//! The libraries' calls as computations. Each is its `async` twin, embedded, so it makes the same
//! nodes and runs in every world.
//!
//! They stand apart from `src/cps` because the core imports no library. A computation borrows
//! nothing, so each call clones the handle that it is lent.

mod files;
mod sockets;
mod sync;
mod time;

pub use files::{sys_create, sys_open, sys_read_at, sys_write_all_at};
pub use sockets::{
    sys_accept, sys_connect, sys_listen, sys_read_exact, sys_receive, sys_shutdown, sys_write_all,
};
pub use sync::{sys_lock, sys_locked, sys_recv, sys_send};
pub use time::{sys_sleep, sys_timeout};
