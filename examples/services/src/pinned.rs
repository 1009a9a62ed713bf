//! A home for futures that are not `Send`, on a runtime of many workers.

use unspool::exception::{finally, throw};
use unspool::{JoinHandle, fork_local};

/// Runs the future that `make` returns in a thread that stays on this worker, so that it can hold
/// clients and servers. The future of `pinned` itself is `Send`.
///
/// Cancelling it cancels the thread and waits for the thread's clean-up. A panic or an exception
/// passes to the caller.
///
/// ```
/// let count = unspool::run(unspool_services::pinned(|| async {
///     let count = std::rc::Rc::new(1);
///     unspool::yield_now().await;
///     *count
/// }));
/// assert_eq!(count, 1);
/// ```
pub async fn pinned<M, F>(make: M) -> F::Output
where
    M: FnOnce() -> F + Send + 'static,
    F: Future<Output: Send> + 'static,
{
    // Closed when the thread is over, clean-up included.
    let (alive, ended) = unspool::sync::oneshot::channel::<()>();
    let thread: JoinHandle<F::Output> = fork_local(async move {
        let _alive = alive;
        make().await
    })
    .now();
    let canceller = CancelOnDrop(thread.cancel_handle());
    let joined = finally(thread, async move {
        drop(canceller);
        let _ = ended.await;
    });
    match joined.await {
        Ok(value) => value,
        // The token that stopped the thread is about to stop its caller too.
        Err(error) if error.is_cancelled() => std::future::pending().await,
        Err(error) => match error.try_into_exception() {
            Ok(exception) => throw(exception).await,
            Err(error) => error.resume_unwind(),
        },
    }
}

struct CancelOnDrop(unspool::CancelHandle);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}
