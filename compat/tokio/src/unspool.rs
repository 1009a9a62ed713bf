//! What tokio lacks: all of unspool, and the ways to choose a runtime's policy and layers.
//!
//! With no change of code, the environment does that:
//!
//! | variable | value | effect |
//! |---|---|---|
//! | `UNSPOOL_POLICY` | `work-stealing`, `round-robin`, `shared-queue`, `priority` or `fair-shares` | replaces the policy |
//! | `UNSPOOL_INSPECT` | `1` | reports blocked workers and deadlocks on standard error, and dumps all tasks on `SIGUSR1` |
//! | `UNSPOOL_TRACE` | `1` | logs every call |

pub use ::unspool::*;

use crate::runtime::Recipe;
use ::unspool::schedulers::Builder;
use ::unspool::trace::{Layer, Policy, Tag};

/// Has each runtime that is built from now on get the policy and layers that `change` adds.
/// [`Builder::unspool`](crate::runtime::Builder::unspool) does that for one.
///
/// ```
/// use tokio::unspool::schedulers::policies::Prioritized;
///
/// tokio::unspool::configure(|builder| builder.policies(Prioritized::for_workers));
/// serve();
///
/// #[tokio::main]
/// async fn serve() {}
/// ```
pub fn configure<P: Policy, L: Layer>(
    change: impl Fn(Builder) -> Builder<P, L> + Send + Sync + 'static,
) {
    Recipe::new(change).make_default();
}

/// Like [`spawn`](crate::spawn), for a task with a tag, such as a `Priority`, a `Group` or a
/// `Name`.
///
/// The tasks that it spawns inherit a priority or a group, and so do theirs. That includes a task
/// that a library spawns on its behalf, such as a pool's connection, which keeps its first
/// caller's.
///
/// ```
/// use tokio::unspool::schedulers::policies::Priority;
/// use tokio::unspool::{spawn_tagged, this_thread};
///
/// # #[tokio::main]
/// # async fn main() {
/// let urgent = spawn_tagged(Priority(5), async {
///     tokio::spawn(async { this_thread::tag() }).await.unwrap()
/// });
/// assert_eq!(urgent.await.unwrap(), Some(Priority(5)));
/// # }
/// ```
///
/// # Panics
/// Outside a runtime.
#[track_caller]
pub fn spawn_tagged<F>(tag: impl Tag, future: F) -> crate::task::JoinHandle<F::Output>
where
    F: Future<Output: Send + 'static> + Send + 'static,
{
    crate::task::spawn_with(future, |fork| fork.tagged(tag))
}
