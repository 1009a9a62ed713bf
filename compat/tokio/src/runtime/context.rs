//! Which runtime the caller means: the one that it has entered, or else the one that runs it.

use super::Handle;
use std::cell::{Cell, RefCell};
use std::error::Error;
use std::fmt;
use std::marker::PhantomData;

thread_local! {
    static ENTERED: RefCell<Option<Handle>> = const { RefCell::new(None) };
    /// How many guards there are, which is zero while they are masked. It spares the usual caller a
    /// look at `ENTERED`.
    static DEPTH: Cell<usize> = const { Cell::new(0) };
    /// This OS thread is in `block_on`, and is no worker.
    static IS_GUEST: Cell<bool> = const { Cell::new(false) };
    static WORKER: Cell<Option<usize>> = const { Cell::new(None) };
}

/// The index of the worker whose OS thread this is, in a runtime from [`Builder`](super::Builder).
pub fn worker_index() -> Option<usize> {
    WORKER.get()
}

pub(super) fn set_worker_index(index: Option<usize>) {
    WORKER.set(index);
}

/// Makes a runtime the current one until it is dropped. Guards must be dropped last first.
#[derive(Debug)]
#[must_use = "the runtime is current only until the guard is dropped"]
pub struct EnterGuard<'a> {
    _entry: Entry,
    /// It is `Sync`, but belongs to its OS thread.
    _borrow: PhantomData<(&'a (), std::sync::MutexGuard<'static, ()>)>,
}

/// Apart from the guard, so that the runtime may be shut down while that is in scope.
#[derive(Debug)]
struct Entry {
    before: Option<Handle>,
    depth: usize,
}

impl EnterGuard<'_> {
    pub(super) fn new(handle: &Handle) -> Self {
        DEPTH.set(DEPTH.get() + 1);
        let before = ENTERED.replace(Some(handle.clone()));
        Self { _entry: Entry { before, depth: DEPTH.get() }, _borrow: PhantomData }
    }
}

impl Drop for Entry {
    fn drop(&mut self) {
        if DEPTH.get() != self.depth {
            assert!(std::thread::panicking(), "`EnterGuard`s were dropped out of order");
            return;
        }
        DEPTH.set(self.depth - 1);
        drop(ENTERED.try_with(|entered| entered.replace(self.before.take())));
    }
}

/// There is no current runtime.
#[derive(Debug)]
pub struct TryCurrentError {
    is_destroyed: bool,
}

impl TryCurrentError {
    /// Whether none runs the caller, and none has been entered.
    pub fn is_missing_context(&self) -> bool {
        !self.is_destroyed
    }

    /// Whether the OS thread is ending, and has dropped the variable that would say.
    pub fn is_thread_local_destroyed(&self) -> bool {
        self.is_destroyed
    }
}

/// It begins with tokio's words, which people search for and tests expect.
impl fmt::Display for TryCurrentError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(
            "there is no reactor running, must be called from the context of a Tokio 1.x runtime \
             (this `tokio` is unspool's stand-in)",
        )?;
        super::real_runtime::warning().map_or(Ok(()), |warning| write!(f, ". Also, {warning}"))
    }
}

impl Error for TryCurrentError {}

fn entered() -> Option<Handle> {
    (DEPTH.get() > 0).then(|| ENTERED.try_with(|entered| entered.borrow().clone()).ok()?)?
}

#[inline]
pub(super) fn has_entered_an_ended_runtime() -> bool {
    DEPTH.get() > 0 && entered().is_some_and(|runtime| runtime.0.is_closed())
}

pub(super) fn try_current() -> Result<Handle, TryCurrentError> {
    (entered().or_else(|| unspool::Handle::current().map(Handle)))
        .ok_or_else(|| TryCurrentError { is_destroyed: ENTERED.try_with(|_| ()).is_err() })
}

/// Whether the caller is a step of an unspool thread, which alone can wait for sockets and timers.
#[inline]
pub(crate) fn is_in_task() -> bool {
    unspool::this_thread::id().is_some()
}

/// Whether a task that is spawned now may wait for the caller's step to end, as a fork does. The
/// caller of a multi-thread `block_on` is free to block.
#[inline]
pub(crate) fn may_fork() -> bool {
    DEPTH.get() == 0 && !IS_GUEST.get() && is_in_task()
}

/// Runs `body`, which does not wait, in the world of the runtime that has been entered, if any.
#[inline]
pub(crate) fn in_any_world<R>(body: impl FnOnce() -> R) -> R {
    match entered() {
        Some(handle) => handle.0.enter(body),
        None => body(),
    }
}

/// Runs `body`, which does not wait, in the current runtime's world. It is for constructors.
///
/// # Panics
/// If there is no runtime.
#[track_caller]
pub(crate) fn in_world<R>(body: impl FnOnce() -> R) -> R {
    if DEPTH.get() == 0 && is_in_task() { body() } else { Handle::current().0.enter(body) }
}

/// Runs `body` as if no runtime had been entered.
pub(super) fn without_entered<R>(body: impl FnOnce() -> R) -> R {
    as_caller(IS_GUEST.get(), body)
}

/// Runs `body`, a `block_on`, whose own runtime is to be the current one.
pub(super) fn as_caller<R>(is_guest: bool, body: impl FnOnce() -> R) -> R {
    struct Restore(usize, bool);

    impl Drop for Restore {
        fn drop(&mut self) {
            DEPTH.set(self.0);
            IS_GUEST.set(self.1);
        }
    }

    let _restore = Restore(DEPTH.replace(0), IS_GUEST.replace(is_guest));
    body()
}
