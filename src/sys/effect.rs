use crate::machine::{Escape, Step, Turn};
use crate::trace::Blio;
use std::future::poll_fn;
use std::io;
use std::marker::PhantomData;
use std::task::{Context, Poll};

/// Has an effect that does not block: an [`Nbio`](crate::Trace::Nbio) node, unless the scheduler
/// lets it [go ahead](crate::Thread::force_within) without one.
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
    turn_of(&effect).await;
    effect()
}

/// [`nbio`] for an effect that a layer may [fail](crate::trace::Nbio::fail).
pub(crate) async fn io_nbio<T>(effect: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
    nbio(|| Step::with("an I/O call", Step::take_fault).map_or_else(effect, Err)).await
}

/// Waits until an effect of type `F` may go ahead.
fn turn_of<F>(_: &F) -> impl Future<Output = ()> + use<F> {
    struct TurnOf<F>(Turn, PhantomData<fn(F)>);

    impl<F> TurnOf<F> {
        /// A closure has no address, but the name of its type has.
        fn callee() -> usize {
            std::any::type_name::<F>().as_ptr().addr()
        }

        fn poll(&mut self, cx: &Context<'_>) -> Poll<()> {
            Step::with("`nbio` or an I/O call", |step| {
                self.0.poll(step, Self::callee(), cx.waker())
            })
        }
    }

    impl<F> Drop for TurnOf<F> {
        fn drop(&mut self) {
            self.0.abandon(Self::callee);
        }
    }

    let mut turn = TurnOf::<F>(Turn::default(), PhantomData);
    poll_fn(move |cx| turn.poll(cx))
}

/// Runs a job that may block, away from the worker: a [`Blio`](crate::Trace::Blio) node.
///
/// If the future is dropped, a job that has started runs to its end, and one that has not is
/// skipped. The job can reach the runtime, through [`Handle::current`](crate::Handle::current) and
/// [`Fork::now`](crate::Fork::now).
///
/// ```
/// let exists = unspool::run(unspool::blio(|| std::path::Path::new("/").exists()));
/// assert!(exists);
/// ```
///
/// # Panics
/// If the job panics, or the scheduler drops it.
pub fn blio<T: Send + 'static>(
    job: impl FnOnce() -> T + Send + 'static,
) -> impl Future<Output = T> {
    // A debug build would copy a large closure onto the stack at each call on its way.
    let is_large = size_of_val(&job) > 16 << 10;
    let (job, result) = if is_large { Blio::new(Box::new(job)) } else { Blio::new(job) };
    async move {
        Step::with("`blio`", |step| step.ask_blio(job));
        match result.join().await {
            Ok(value) => value,
            Err(error) if error.is_panic() => error.resume_unwind(),
            Err(_) => panic!("the scheduler dropped a blocking job without running it"),
        }
    }
}

/// Ends the calling thread from any depth of calls: a [`Ret`](crate::Trace::Ret) node.
///
/// On the way out each [`finally`](crate::exception::finally) runs, and the thread's values are
/// dropped. Joining it gives `Ok(())` if its output is `()`, and an error otherwise. It unwinds, as
/// [`throw`](crate::exception#how-an-exception-travels) does.
///
/// ```
/// async fn give_up() -> u32 {
///     unspool::exit().await
/// }
///
/// unspool::run(async { assert_eq!(give_up().await, 1, "never reached") });
/// ```
pub async fn exit<T>() -> T {
    Step::with("`exit`", |_| ());
    escape(Escape::Exit).await
}

/// Raises `escape`, and never finishes.
pub(crate) async fn escape<T>(escape: Escape) -> T {
    let mut escape = Some(Box::new(escape));
    poll_fn(|cx| {
        // Without unwinding, a second escape waits until the first has been caught.
        if Escape::is_in_flight() {
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        escape.take().map_or(Poll::Pending, Escape::raise)
    })
    .await
}
