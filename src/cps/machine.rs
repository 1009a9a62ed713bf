//! Runs a computation, with its continuation as a list on the heap.

use super::frames::{Await, End, Frames, Next, Registers};
use super::term::{Term, Value};
use crate::machine::raw::Witness;
use crate::machine::{Escape, Reach, Step, running};
use std::cell::Cell;
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

/// A [`Cps`](super::Cps) that is being run: what awaiting one polls. It is one word.
#[must_use = "futures do nothing unless awaited"]
pub struct CpsFuture<A> {
    /// Between polls, its first frame wants `()`. It is empty once it has finished or panicked.
    continuation: Frames,
    /// A `'static` bound on `Future` would keep joins of these from being `Send`.
    output: Witness<A>,
}

std::thread_local! {
    /// The thread whose machine is polling an embedded future, further up this stack.
    static ENCLOSING: Cell<Option<usize>> = const { Cell::new(None) };
}

impl<A> CpsFuture<A> {
    #[inline]
    pub(super) fn new(term: Term) -> Self
    where
        A: 'static,
    {
        Self { continuation: term.into_frames(), output: Witness::new() }
    }
}

#[inline]
fn run(frames: &mut Frames, cx: &mut Context<'_>) -> Poll<Value> {
    let mut registers = Registers { value: Some(Value::new(())), frames };
    while registers.value.is_some()
        && let Some(frame) = registers.frames.pop_front()
    {
        match frame.resume(&mut registers, cx) {
            Next::Continue => {}
            Next::Wait => return Poll::Pending,
            Next::Escape(escape) => {
                let next = ready!(unwind(registers.frames, escape));
                registers.run(next);
            }
        }
    }
    let Some(value) = registers.value else {
        if registers.frames.is_empty() {
            *registers.frames = Term::of(End).into_frames();
        }
        Step::ask_yield(cx.waker());
        return Poll::Pending;
    };
    Poll::Ready(value)
}

/// Drops frames, innermost first, up to the one that `escape` is for, and returns what comes next.
/// If that frame is not in this machine, the escape goes on its way.
#[cold]
fn unwind(continuation: &mut Frames, escape: Box<Escape>) -> Poll<Term> {
    if escape.is_panic() {
        return escape.raise();
    }
    let mut escape = *escape;
    while let Some(frame) = continuation.pop_front() {
        match frame.catch(escape) {
            Ok(term) => return Poll::Ready(term),
            Err(uncaught) => escape = uncaught,
        }
    }
    assert!(
        !matches!(escape, Escape::Jump(_)) || ENCLOSING.get() == Some(running::address()),
        "a continuation was resumed after its `call_cc` had finished, or in another thread"
    );
    // For `panic = "abort"`, where raising it returns.
    *continuation = Term::of(Await { future: std::future::pending::<()>() }).into_frames();
    Box::new(escape).raise()
}

/// Runs `poll`, and gives its result or the escape that came out of it.
#[inline]
pub(super) fn enclose<R>(poll: impl FnOnce() -> R) -> Result<R, Box<Escape>> {
    struct Restore(Option<usize>);

    impl Drop for Restore {
        #[inline]
        fn drop(&mut self) {
            ENCLOSING.set(self.0);
        }
    }

    let _restore = Restore(ENCLOSING.replace(Some(running::address())));
    Escape::catch(|| Escape::handling(poll)).map_err(Escape::from_payload)
}

impl<A> Future for CpsFuture<A> {
    type Output = A;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<A> {
        ready!(Reach::poll(&*self, cx.waker()));
        assert!(!self.continuation.is_empty(), "polled after it had finished");
        // They are here while they run, so that a panic drops them.
        let mut frames = std::mem::replace(&mut self.continuation, Frames::EMPTY);
        let poll = run(&mut frames, cx);
        self.continuation.prepend(frames);
        poll.map(|value| self.output.take(value).expect("the types of `Cps` rule out any other"))
    }
}

impl<A> fmt::Debug for CpsFuture<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CpsFuture").finish_non_exhaustive()
    }
}
