//! Exceptions, and clean-up that may wait.
//!
//! [`throw`] leaves a thread's code from any depth of calls, for the nearest [`catch`]. It adds no
//! node to the trace. An exception that nobody catches ends its thread, and goes to whoever
//! [joins](crate::JoinError::try_into_exception) that.
//!
//! ```
//! use unspool::exception::{catch, finally, throw};
//!
//! async fn parse(text: &str) -> u32 {
//!     match text.parse() {
//!         Ok(number) => number,
//!         Err(error) => throw(error).await,
//!     }
//! }
//!
//! unspool::run(async {
//!     let mut is_clean = false;
//!     let caught = catch(finally(parse("x"), async { is_clean = true })).await;
//!     assert!(caught.unwrap_err().is::<std::num::ParseIntError>() && is_clean);
//! });
//! ```
//!
//! In the continuation monad they are [`sys_throw`](crate::cps::sys_throw),
//! [`sys_catch`](crate::cps::sys_catch) and [`sys_finally`](crate::cps::sys_finally).
//!
//! # How an exception travels
//! It unwinds the stack as a panic does, but prints nothing. So it leaves any crate's combinator at
//! once, and the code after it never runs. As with a panic:
//!
//! - a `std::sync` lock whose guard is dropped on the way is poisoned, though ours are not;
//! - `catch_unwind` stops it, and `resume_unwind` sends it on;
//! - a destructor that panics on the way aborts the process;
//! - it costs microseconds, so return a `Result` for failures that are frequent.
//!
//! With `panic = "abort"` it cannot unwind. It is then carried out by `Pending`, and reaches the
//! same `catch`. Another crate's combinator may run other code before it returns, but no system
//! call, lock, shield or `finally` in that code starts. A member of a set that has thrown stays in
//! the set, pending for ever, so there put the `catch` inside the member.

use crate::cancel::shielded;
use crate::machine::{Escape, Reach};
use crate::sys::{Branch, CleanUpGuard, Ending, escape};
use std::fmt;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};

/// What is thrown: any error, or a message.
pub type Exception = Box<dyn std::error::Error + Send + Sync>;

/// Leaves for the nearest [`catch`], running each [`finally`] and dropping all else on the way.
///
/// To pass on an exception that was caught, throw it again.
pub async fn throw<T>(exception: impl Into<Exception>) -> T {
    escape(Escape::Throw(exception.into())).await
}

/// Runs `body`, and gives its value or what it threw. Panics and cancellation pass through.
pub fn catch<F: IntoFuture>(body: F) -> Catch<F::IntoFuture> {
    Catch { body: Branch::new(body) }
}

/// Runs `body`, and then `clean_up` however that ended: with a value, an exception, a panic, an
/// [`exit`](crate::exit), a jump to a continuation, or by being [cancelled](crate::cancel).
///
/// The body is dropped first. The clean-up may wait, and is [shielded](crate::cancel::shield). If
/// it throws or panics, that takes the place of how the body ended, unless the body panicked.
///
/// It does not run if this future is never polled or is merely dropped, as by a runtime that stops
/// or by another library's `select`.
pub fn finally<F, C>(body: F, clean_up: C) -> Finally<F::IntoFuture, C::IntoFuture>
where
    F: IntoFuture,
    C: IntoFuture<Output = ()>,
{
    Finally { body: Branch::new(body), clean_up: Branch::new(clean_up), guard: CleanUpGuard }
}

/// A [`finally`] for a resource that the body borrows and the clean-up consumes.
///
/// ```
/// use unspool::exception::bracket;
/// use unspool::fs::File;
///
/// unspool::run(async {
///     let file = File::open("Cargo.toml").await?;
///     let read = async |file: &mut File| file.read(&mut [0; 9]).await;
///     assert_eq!(bracket(file, read, File::close).await?, 9);
///     std::io::Result::Ok(())
/// })?;
/// # std::io::Result::Ok(())
/// ```
pub async fn bracket<R, T, C: IntoFuture<Output = ()>>(
    mut resource: R,
    body: impl AsyncFnOnce(&mut R) -> T,
    release: impl FnOnce(R) -> C,
) -> T {
    let guard = CleanUpGuard;
    let ending = {
        let mut body = pin!(Branch::new(async { body(&mut resource).await }));
        poll_fn(|cx| {
            ready!(Reach::poll(&*body, cx.waker()));
            guard.while_pending(body.as_mut().poll(cx))
        })
        .await;
        body.take()
    };
    let mut release = pin!(Branch::new(async { release(resource).await }));
    poll_fn(|cx| {
        ready!(Reach::poll(&*release, cx.waker()));
        guard.while_pending(shielded(|| release.as_mut().poll(cx)))
    })
    .await;
    ending.followed_by(release.take()).await
}

pin_project_lite::pin_project! {
    /// The future of [`catch`].
    #[must_use = "futures do nothing unless awaited"]
    pub struct Catch<F: Future> {
        #[pin]
        body: Branch<F>,
    }
}

impl<F: Future> Future for Catch<F> {
    type Output = Result<F::Output, Exception>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut body = self.project().body;
        ready!(Escape::handling(|| body.as_mut().poll(cx)));
        match body.take() {
            Ending::Escape(escape) => match *escape {
                Escape::Throw(exception) => Poll::Ready(Err(exception)),
                other => Box::new(other).raise(),
            },
            ending => ending.resume().map(Ok),
        }
    }
}

pin_project_lite::pin_project! {
    /// The future of [`finally`].
    #[must_use = "futures do nothing unless awaited"]
    pub struct Finally<F: Future, C: Future> {
        #[pin]
        body: Branch<F>,
        #[pin]
        clean_up: Branch<C>,
        guard: CleanUpGuard,
    }
}

impl<F: Future, C: Future<Output = ()>> Future for Finally<F, C> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        ready!(Reach::poll(&*self, cx.waker()));
        let mut this = self.project();
        ready!(this.guard.while_pending(this.body.as_mut().poll(cx)));
        ready!(this.guard.while_pending(shielded(|| this.clean_up.as_mut().poll(cx))));
        this.body.take().followed_by(this.clean_up.take()).resume()
    }
}

impl<T> Ending<T> {
    fn followed_by(self, clean_up: Ending<()>) -> Self {
        match (self, clean_up) {
            (Self::Escape(escape), _) if escape.is_panic() => Self::Escape(escape),
            (_, Ending::Escape(escape)) => Self::Escape(escape),
            (ending, _) => ending,
        }
    }
}

impl<F: Future> fmt::Debug for Catch<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Catch").finish_non_exhaustive()
    }
}

impl<F: Future, C: Future> fmt::Debug for Finally<F, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Finally").finish_non_exhaustive()
    }
}
