//! The fallback for a build that cannot have the stand-in: the real tokio's runtime beside ours.

use tokio::runtime::Handle;
use tokio::task::{AbortHandle, JoinError};

/// Runs `future` on tokio, where it may use tokio's sockets and timers, and waits for it on any
/// runtime. Giving up the wait, as a timeout does, aborts it.
pub async fn on_tokio<F>(tokio: &Handle, future: F) -> Result<F::Output, JoinError>
where
    F: Future<Output: Send> + Send + 'static,
{
    let task = tokio.spawn(future);
    let _abort = AbortOnDrop(task.abort_handle());
    task.await
}

struct AbortOnDrop(AbortHandle);

impl Drop for AbortOnDrop {
    fn drop(&mut self) {
        self.0.abort();
    }
}
