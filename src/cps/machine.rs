//! Runs a computation, with its continuation as a stack on the heap.

use super::__coroutine as coroutine;
use super::term::{Embedded, Handler, Jump, Label, Next, Term, Tree, Value};
use crate::machine::{Escape, Reach, running};
use std::cell::Cell;
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

/// A [`Cps`](super::Cps) that is being run: what awaiting one polls.
#[must_use = "futures do nothing unless awaited"]
pub struct CpsFuture<A> {
    /// What to evaluate next. `None` once finished.
    control: Option<Term>,
    continuation: Frames,
    /// Made here, because a `'static` bound on `Future` would keep joins of these from being `Send`.
    output: fn(Value) -> A,
}

enum Frame {
    Then(Next),
    Label(Label),
    Handler(Handler),
    /// A `cps!` block that waits for the value of one of its statements.
    Coroutine(Embedded),
}

/// A continuation, outermost frame first.
struct Frames(Vec<Frame>);

impl Drop for Frames {
    /// A coroutine's variables outlive the computation that it waits for, as in an `async` block.
    fn drop(&mut self) {
        let outermost = self.0.iter().position(|frame| matches!(frame, Frame::Coroutine(_)));
        if let Some(outermost) = outermost {
            self.0.drain(outermost..).rev().for_each(drop);
        }
    }
}

std::thread_local! {
    /// The thread whose machine is polling an embedded future, further up this stack.
    static ENCLOSING: Cell<Option<usize>> = const { Cell::new(None) };
}

impl<A> CpsFuture<A> {
    pub(super) fn new(tree: Tree) -> Self
    where
        A: 'static,
    {
        Self {
            control: Some(tree.into_term()),
            continuation: Frames(Vec::new()),
            output: Value::take,
        }
    }

    fn run(&mut self, cx: &mut Context<'_>) -> Poll<Value> {
        let mut term = self.control.take().expect("polled after it had finished");
        loop {
            term = match term {
                Term::Bind(first, next) => {
                    self.continuation.0.push(Frame::Then(next));
                    first.into_term()
                }
                Term::Labelled(label, body) => {
                    self.continuation.0.push(Frame::Label(label));
                    body.into_term()
                }
                Term::Catch(body, handler) => {
                    self.continuation.0.push(Frame::Handler(handler));
                    body.into_term()
                }
                Term::Pure(value) => match self.continuation.0.pop() {
                    Some(Frame::Then(next)) => next(value).into_term(),
                    Some(Frame::Label(_) | Frame::Handler(_)) => Term::Pure(value),
                    Some(Frame::Coroutine(future)) => {
                        coroutine::reply(value);
                        Term::Await(future)
                    }
                    None => return Poll::Ready(value),
                },
                Term::Await(mut future) => match enclose(|| future.as_mut().poll(cx)) {
                    Err(escape) if escape.is_panic() => return escape.raise(),
                    Err(escape) => Term::Escape(escape),
                    Ok(Poll::Ready(value)) => Term::Pure(value),
                    Ok(Poll::Pending) => match coroutine::take_request() {
                        Some(statement) => {
                            self.continuation.0.push(Frame::Coroutine(future));
                            statement.into_term()
                        }
                        None => {
                            self.control = Some(Term::Await(future));
                            return Poll::Pending;
                        }
                    },
                },
                Term::Escape(escape) => match self.unwind(*escape) {
                    Ok(term) => term,
                    Err(escape) => {
                        assert!(
                            !matches!(escape, Escape::Jump(_))
                                || ENCLOSING.get() == Some(running::address()),
                            "a continuation was resumed after its `call_cc` had finished, \
                             or in another thread"
                        );
                        self.control = Some(Term::Await(Box::pin(std::future::pending())));
                        return Box::new(escape).raise();
                    }
                },
            };
        }
    }

    /// Drops frames, innermost first, up to the one that `escape` is for, and returns what comes
    /// next. Gives the escape back if that frame is not in this machine.
    fn unwind(&mut self, mut escape: Escape) -> Result<Term, Escape> {
        while let Some(frame) = self.continuation.0.pop() {
            escape = match (frame, escape) {
                (Frame::Handler(handler), Escape::Throw(exception)) => {
                    return Ok(handler(exception).into_term());
                }
                (Frame::Label(label), Escape::Jump(jump)) => match jump.downcast::<Jump>() {
                    Ok(jump) if jump.0 == label => return Ok(Term::Pure(jump.1)),
                    Ok(jump) => Escape::Jump(jump),
                    Err(other) => Escape::Jump(other),
                },
                (_, escape) => escape,
            };
        }
        Err(escape)
    }
}

/// Runs `poll`, and gives its result or the escape that came out of it.
fn enclose<R>(poll: impl FnOnce() -> R) -> Result<R, Box<Escape>> {
    struct Restore(Option<usize>);

    impl Drop for Restore {
        fn drop(&mut self) {
            ENCLOSING.set(self.0);
        }
    }

    let _restore = Restore(ENCLOSING.replace(Some(running::address())));
    Escape::catch(|| Escape::handling(poll)).map_err(Escape::from_payload)
}

impl<A> Future for CpsFuture<A> {
    type Output = A;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<A> {
        ready!(Reach::poll(&*self, cx.waker()));
        self.run(cx).map(self.output)
    }
}

impl<A> fmt::Debug for CpsFuture<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CpsFuture").field("depth", &self.continuation.0.len()).finish()
    }
}
