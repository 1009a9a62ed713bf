use crate::trace::{Blio, Escape, Stamp, Step};
use std::future::poll_fn;
use std::io;
use std::task::{Poll, Waker};

/// Has an effect that does not block: an [`Nbio`](crate::Trace::Nbio) node.
///
/// The closure runs in the thread's own frame when the scheduler says so, and may borrow. If the
/// future is dropped before it finishes, the closure has not run.
///
/// ```
/// let log = unspool::run(async {
///     let mut log = Vec::new();
///     unspool::nbio(|| log.push("effect")).await;
///     log
/// });
/// assert_eq!(log, ["effect"]);
/// ```
pub async fn nbio<T>(effect: impl FnOnce() -> T) -> T {
    let mut asked = None;
    poll_fn(|cx| Step::with(|step| poll_turn(step, &mut asked, cx.waker()))).await;
    effect()
}

/// [`nbio`] for an effect that a layer may [fail](crate::trace::Nbio::fail).
pub(crate) async fn io_nbio<T>(effect: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
    nbio(|| Step::with(Step::take_fault).map_or_else(effect, Err)).await
}

/// Ready once the scheduler has run an `Nbio` node for the caller.
///
/// That is so in any step after the one that asked, because a thread has no other way past the
/// node.
#[inline]
pub(super) fn poll_turn(step: &Step, asked: &mut Option<Stamp>, waker: &Waker) -> Poll<()> {
    if Step::is_cancelling() {
        return Poll::Pending;
    }
    let now = step.stamp();
    if asked.take().is_some_and(|asked| asked != now) {
        return Step::spend(Poll::Ready(()));
    }
    *asked = Some(now);
    step.ask_nbio(waker);
    Poll::Pending
}

/// Runs a job that may block, away from the worker: a [`Blio`](crate::Trace::Blio) node.
///
/// If the future is dropped, a job that has started runs to its end, and one that has not is
/// skipped.
///
/// ```
/// let exists = unspool::run(unspool::blio(|| std::path::Path::new("/").exists()));
/// assert!(exists);
/// ```
///
/// # Panics
/// If the job panics, or the scheduler drops it.
pub async fn blio<T: Send + 'static>(job: impl FnOnce() -> T + Send + 'static) -> T {
    let (job, result) = Blio::new(job);
    Step::with(|step| step.ask_blio(job));
    match result.join().await {
        Ok(value) => value,
        Err(error) if error.is_panic() => error.resume_unwind(),
        Err(_) => panic!("the scheduler dropped a blocking job without running it"),
    }
}

/// Ends the calling thread from any depth of calls: a [`Ret`](crate::Trace::Ret) node.
///
/// On the way out each [`finally`](crate::exception::finally) runs, and the thread's values are
/// dropped. Joining it gives `Ok(())` if its output is `()`, and an error otherwise.
///
/// ```
/// async fn give_up() -> u32 {
///     unspool::exit().await
/// }
///
/// unspool::run(async { assert_eq!(give_up().await, 1, "never reached") });
/// ```
pub async fn exit<T>() -> T {
    Step::with(|_| ());
    escape(Escape::Exit).await
}

/// Raises `escape`, and never finishes.
pub(crate) async fn escape<T>(escape: Escape) -> T {
    let _: Poll<()> = Box::new(escape).raise();
    std::future::pending().await
}
