use crate::trace::{Place, Step};
use std::future::poll_fn;
use std::task::Poll;

/// Moves this thread to the blocking pool, where it may block: a [`Detach`](crate::Trace::Detach)
/// node.
///
/// Unlike a [`blio`](crate::blio) job, the code that follows can borrow. Every system call still
/// works, at the price of a trip to the worker and back, and the thread stays detached until it
/// [attaches](attach) or ends. Its children start attached.
///
/// It is the whole thread that moves, so a blocking call also holds up any future that it is joined
/// with, and a [`timeout`](crate::time::timeout) cannot interrupt it.
///
/// ```
/// let exists = unspool::run(async {
///     let path = std::path::PathBuf::from("/");
///     unspool::detach().await;
///     let exists = path.exists();
///     unspool::attach().await;
///     exists
/// });
/// assert!(exists);
/// ```
///
/// # Panics
/// In a thread from [`fork_local`](crate::fork_local), which cannot leave its worker.
pub async fn detach() {
    let has_moved = move_to(Place::Pool).await;
    assert!(
        has_moved,
        "a thread from `fork_local` cannot detach: use `blio` for its blocking work"
    );
}

/// Moves a [detached](detach) thread back to a worker: a [`Yield`](crate::Trace::Yield) node. An
/// attached thread goes straight on.
pub async fn attach() {
    move_to(Place::Worker).await;
}

/// Returns false if the thread could not move.
async fn move_to(place: Place) -> bool {
    let mut has_asked = false;
    poll_fn(|cx| {
        Step::with(|step| {
            if step.place() == place && (has_asked || !step.is_moving()) {
                return Poll::Ready(true);
            }
            if step.is_moving() {
                // One move a step: either it is this one, or this one is asked for in the next.
                cx.waker().wake_by_ref();
                return Poll::Pending;
            }
            if has_asked {
                return Poll::Ready(false);
            }
            has_asked = true;
            step.ask_move(place, cx.waker());
            Poll::Pending
        })
    })
    .await
}
