use crate::machine::{Place, Step, running};
use std::future::poll_fn;
use std::task::{Context, Poll, ready};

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
/// In the future of [`block_on`](crate::block_on) or a thread from [`fork_local`](crate::fork_local),
/// which cannot leave their OS thread.
pub async fn detach() {
    assert!(
        !running::is_pinned(),
        "`block_on`'s future or a thread from `fork_local` cannot detach: use `blio` or \
         `block_in_place`"
    );
    move_to(Place::Pool).await;
}

/// Moves a [detached](detach) thread back to a worker: a [`Yield`](crate::Trace::Yield) node. An
/// attached thread goes straight on. A future that is joined with this one may detach it again.
pub async fn attach() {
    move_to(Place::Worker).await;
}

async fn move_to(place: Place) {
    let mut request = Move { place, has_asked: false };
    poll_fn(|cx| Step::with("`detach` or `attach`", |step| request.poll(step, cx))).await;
}

/// Dropping it takes the move back, if that has not happened yet.
struct Move {
    place: Place,
    has_asked: bool,
}

impl Move {
    fn poll(&mut self, step: &Step, cx: &Context<'_>) -> Poll<()> {
        // A sibling may have moved the thread back before this poll. A detach then asks again, as
        // its code would block a worker. An attach does not, or the two could take turns for ever.
        let was_attached = self.place == Place::Worker && self.has_asked && !step.is_moving();
        if step.place() != self.place && !was_attached {
            ready!(Step::poll_uncancelled(cx.waker()));
            self.has_asked = true;
            step.ask_move(cx.waker());
        } else if step.is_moving() && !self.has_asked {
            // A sibling is taking the thread away, so this asks to come back in the next step.
            cx.waker().wake_by_ref();
        } else {
            self.has_asked = false;
            return Poll::Ready(());
        }
        Poll::Pending
    }
}

impl Drop for Move {
    fn drop(&mut self) {
        if self.has_asked {
            Step::try_with(|step| (step.place() != self.place).then(|| step.withdraw_move()));
        }
    }
}
