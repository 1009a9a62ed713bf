//! Blocking in the middle of a step, while a substitute does the worker's job.

use super::super::policies::must_stay;
use super::super::sync::{Mutex, lock};
use super::super::workers::{Remote, leave_local_queue, vacate_local_ring};
use super::Handle;
use super::shared::{Phase, Shared};
use super::team::Team;
use std::sync::{Arc, Condvar, PoisonError};
use std::time::Duration;
use unspool::trace::outside_step;

/// A block that is over by then needs no substitute.
const GRACE: Duration = Duration::from_micros(200);
/// How often a substitute that has only pinned threads left looks whether they have ended.
const PINNED_POLL: Duration = Duration::from_millis(50);

/// Runs `body`, which may block, here and now. It is for code that cannot await; any other should
/// use [`blio`](unspool::blio) or [`detach`](unspool::detach), which cost less.
///
/// `body` is outside any thread, as a blocking job is, so it may call [`Handle::block_on`] and the
/// `_blocking` methods. Threads, jobs and file operations that this step has asked for start first.
/// An OS thread of the blocking pool stands in for the worker meanwhile: it runs the worker's other
/// threads, except those that are pinned, and serves their sockets and timers once a millisecond.
///
/// Only the worker can use its io_uring. So what is in flight there is cancelled first and begun anew
/// elsewhere, and `body` waits for any operation that a disk has started.
///
/// The substitute has a policy of its own, so do not use this with
/// [`Colored`](super::super::policies::Colored). The simulator has no substitute.
///
/// ```
/// let runtime = unspool::Runtime::builder().workers(1).build()?;
/// let heard = runtime.run(async {
///     let (say, hear) = std::sync::mpsc::channel();
///     unspool::fork(async move { say.send("hello") }).now();
///     unspool::block_in_place(|| hear.recv())
/// });
/// assert_eq!(heard, Ok("hello"));
/// # std::io::Result::Ok(())
/// ```
pub fn block_in_place<R>(body: impl FnOnce() -> R) -> R {
    let Some(handle) = Handle::current().filter(Handle::is_in_loop) else { return body() };
    outside_step(|forks| {
        forks.into_iter().for_each(|child| handle.send(child));
        leave_local_queue(|blocked| {
            let _block = handle.runtime().filter(|_| !blocked.is_empty()).map(|runtime| {
                let block =
                    Arc::new(Block { blocked, state: Mutex::default(), ended: Condvar::new() });
                let watched = Arc::clone(&block);
                handle.blio(move || runtime.substitute(&watched));
                vacate_local_ring();
                if handle.is_closed() {
                    block.drop_threads();
                }
                EndOnDrop(block)
            });
            handle.enter_job(body)
        })
    })
}

struct Block {
    /// The loops that cannot go on meanwhile.
    blocked: Vec<Remote>,
    state: Mutex<BlockState>,
    ended: Condvar,
}

#[derive(Default)]
struct BlockState {
    is_over: bool,
    substitute: Option<Arc<Team>>,
}

impl Block {
    /// For a runtime that has ended. The block may be waiting for these very threads to go, and
    /// their own loop could drop them only after it.
    fn drop_threads(&self) {
        let state = lock(&self.state);
        let stuck = self.blocked.iter().filter(|_| !state.is_over);
        let threads: Vec<_> = stuck.flat_map(Remote::take_threads).collect();
        drop(state);
        drop(threads);
    }
}

struct EndOnDrop(Arc<Block>);

impl Drop for EndOnDrop {
    fn drop(&mut self) {
        let mut state = lock(&self.0.state);
        state.is_over = true;
        state.substitute.iter().for_each(|team| team.stop());
        self.0.ended.notify_one();
    }
}

impl Shared {
    /// Does the job of the loops that are blocked, and then gives their threads back.
    fn substitute(self: &Arc<Self>, block: &Block) {
        let waited = block.ended.wait_timeout_while(lock(&block.state), GRACE, |it| !it.is_over);
        if waited.unwrap_or_else(PoisonError::into_inner).0.is_over {
            return;
        }
        let state = lock(&self.state);
        if matches!(state.phase, Phase::Closed) {
            drop(state);
            return block.drop_threads();
        }
        if !matches!(state.phase, Phase::Run | Phase::Borrowed(_) | Phase::Background(..)) {
            return;
        }
        let threads = self.as_guest(state, &block.blocked, |team, remote| {
            let mut block = lock(&block.state);
            if block.is_over {
                return Vec::new();
            }
            block.substitute = Some(Arc::clone(team));
            drop(block);
            let mut worker = self.recipe.borrowed_worker(self, remote);
            worker.run(team, Vec::new());
            worker.take_all()
        });
        if matches!(lock(&self.state).phase, Phase::Closed) {
            drop(threads);
            return block.drop_threads();
        }
        let (pinned, movable): (Vec<_>, Vec<_>) = threads.into_iter().partition(must_stay);
        movable.into_iter().for_each(|thread| self.handle.give_back(thread));
        // What was pinned to this OS thread can run nowhere else.
        let here = std::thread::current().id();
        self.keep_pinned(here, pinned);
        while lock(&self.state).has_running_pinned(here) {
            self.block_on(unspool::blio(|| std::thread::sleep(PINNED_POLL)));
        }
    }
}
