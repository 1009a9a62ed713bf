use super::JoinHandle;
use super::id::{Id, Task};
use super::large::box_if_large;
use crate::runtime::{Handle, State, context};
use std::panic::Location;
use std::sync::Arc;
use unspool::Fork;
use unspool::schedulers::layers::ForkSite;

/// Starts a task, which is an unspool thread.
///
/// It inherits its spawner's tags, such as a priority, but no cancellation token: it may be a
/// pool's connection, which serves more than its first caller. In a task, it starts when the
/// spawner's poll ends.
///
/// # Panics
/// Outside a runtime.
#[track_caller]
#[inline]
pub fn spawn<F>(future: F) -> JoinHandle<F::Output>
where
    F: Future + Send + 'static,
    F::Output: Send + 'static,
{
    spawn_with(future, |fork| fork)
}

#[track_caller]
#[inline]
pub(crate) fn spawn_with<F>(
    future: F,
    change: impl FnOnce(Fork<F::Output>) -> Fork<F::Output>,
) -> JoinHandle<F::Output>
where
    F: Future<Output: Send + 'static> + Send + 'static,
{
    let elsewhere = if context::may_fork() { None } else { Some(Handle::current()) };
    let count = |runtime: &unspool::Handle| Arc::clone(&runtime.local::<State>().tasks);
    let alive = match &elsewhere {
        Some(handle) => Some(count(&handle.0)),
        None => unspool::Handle::with_current(count),
    };
    let id = Id::next();
    let fork = change(box_if_large!(future: F => unspool::fork(Task::new(future, id, alive))));
    let thread = match elsewhere {
        Some(handle) => start_on(&handle, fork.without_token()),
        None => fork.without_token().now(),
    };
    JoinHandle::new(thread, id)
}

#[track_caller]
fn start_on<T>(handle: &Handle, mut fork: Fork<T>) -> unspool::JoinHandle<T> {
    // An inspector learns a site from the parent thread. Without one that takes a tag, which costs.
    if !context::is_in_task() && !handle.state().settings.get().is_some_and(|it| it.is_plain) {
        fork = fork.tagged(ForkSite(Location::caller()));
    }
    handle.0.start(fork)
}

/// Runs `func` on the blocking pool. In the simulator it runs as one step, so it must not wait for
/// a task.
///
/// # Panics
/// Outside a runtime.
#[track_caller]
pub fn spawn_blocking<F, R>(func: F) -> JoinHandle<R>
where
    F: FnOnce() -> R + Send + 'static,
    R: Send + 'static,
{
    spawn_blocking_on(&Handle::current(), func)
}

pub(crate) fn spawn_blocking_on<R: Send + 'static>(
    handle: &Handle,
    func: impl FnOnce() -> R + Send + 'static,
) -> JoinHandle<R> {
    let id = Id::next();
    JoinHandle::new(handle.0.blio(move || id.enter(func)), id)
}

/// Runs `func`, which may block, while a substitute runs the worker's other tasks:
/// [`unspool::block_in_place`].
///
/// # Panics
/// In a task of a current-thread runtime, and in a `LocalSet`.
#[track_caller]
pub fn block_in_place<F, R>(func: F) -> R
where
    F: FnOnce() -> R,
{
    let is_alone = |runtime: &unspool::Handle| {
        runtime.local::<State>().settings.get().is_some_and(|it| !it.is_multi_thread)
    };
    assert!(
        !context::is_in_task()
            || !(super::local_set::is_running()
                || unspool::Handle::with_current(is_alone) == Some(true)),
        "`block_in_place` can call blocking only when running on the multi-threaded runtime, and \
         outside any `LocalSet`"
    );
    unspool::block_in_place(func)
}
