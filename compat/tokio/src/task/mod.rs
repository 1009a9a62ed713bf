//! tokio's tasks, as unspool's threads.

pub mod coop;
mod error;
mod id;
mod join;
mod join_set;
mod large;
mod local_key;
mod local_queue;
mod local_set;
mod spawn;

#[doc(hidden)]
pub use coop::{Unconstrained, consume_budget, unconstrained};
pub use error::JoinError;
pub use id::{Id, id, try_id};
pub use join::{AbortHandle, JoinHandle};
pub use join_set::JoinSet;
pub(crate) use large::box_if_large;
pub use local_key::LocalKey;
pub use local_set::{LocalEnterGuard, LocalSet, spawn_local};
pub use spawn::{block_in_place, spawn, spawn_blocking};
pub(crate) use spawn::{spawn_blocking_on, spawn_with};

/// The futures that have names.
pub mod futures {
    pub use super::local_key::TaskLocalFuture;
}

/// Lets other tasks run: [`unspool::yield_now`].
pub async fn yield_now() {
    unspool::yield_now().await;
}
