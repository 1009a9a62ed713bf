//! Runs a computation, with its continuation as a stack on the heap.

use super::term::{Label, Next, Term, Tree, Value};
use crate::trace::Step;
use std::cell::Cell;
use std::fmt;
use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{Context, Poll};

/// A [`Cps`](super::Cps) that is being run: what awaiting one polls.
#[must_use = "futures do nothing unless awaited"]
pub struct CpsFuture<A> {
    /// What to evaluate next. `None` once finished.
    control: Option<Term>,
    continuation: Vec<Frame>,
    output: PhantomData<fn() -> A>,
}

enum Frame {
    Then(Next),
    Label(Label),
}

std::thread_local! {
    /// The thread whose machine is polling an embedded future, further up this stack.
    static ENCLOSING: Cell<Option<usize>> = const { Cell::new(None) };
    /// A jump on its way out through that future.
    static ESCAPING: Cell<Option<(Label, Value)>> = const { Cell::new(None) };
}

impl<A> CpsFuture<A> {
    pub(super) fn new(tree: Tree) -> Self {
        Self { control: Some(tree.into_term()), continuation: Vec::new(), output: PhantomData }
    }

    fn run(&mut self, cx: &mut Context<'_>) -> Poll<Value> {
        let mut term = self.control.take().expect("polled after it had finished");
        loop {
            term = match term {
                Term::Bind(first, next) => {
                    self.continuation.push(Frame::Then(next));
                    first.into_term()
                }
                Term::Labelled(label, body) => {
                    self.continuation.push(Frame::Label(label));
                    body.into_term()
                }
                Term::Pure(value) => match self.continuation.pop() {
                    Some(Frame::Then(next)) => next(value).into_term(),
                    Some(Frame::Label(_)) => Term::Pure(value),
                    None => return Poll::Ready(value),
                },
                Term::Await(mut future) => match enclose(|| future.as_mut().poll(cx)) {
                    (_, Some((label, value))) => Term::Jump(label, value),
                    (Poll::Ready(value), None) => Term::Pure(value),
                    (Poll::Pending, None) => {
                        self.control = Some(Term::Await(future));
                        return Poll::Pending;
                    }
                },
                Term::Jump(label, value) if self.unwind_to(label) => Term::Pure(value),
                Term::Jump(label, value) => {
                    assert!(
                        ENCLOSING.get() == Some(Step::running_thread()),
                        "a continuation was resumed after its `call_cc` had finished, \
                         or in another thread"
                    );
                    // The first jump wins, should the future around us poll others before it
                    // returns.
                    ESCAPING.set(ESCAPING.take().or(Some((label, value))));
                    self.control = Some(Term::Await(Box::pin(std::future::pending())));
                    return Poll::Pending;
                }
            };
        }
    }

    /// Drops frames, innermost first, up to and including `label`. Returns whether it was there.
    fn unwind_to(&mut self, label: Label) -> bool {
        std::iter::from_fn(|| self.continuation.pop())
            .any(|frame| matches!(frame, Frame::Label(found) if found == label))
    }
}

/// Runs `poll`, and also returns a jump that a machine inside it had no label for.
fn enclose<R>(poll: impl FnOnce() -> R) -> (R, Option<(Label, Value)>) {
    struct Restore(Option<usize>, Option<(Label, Value)>);

    impl Drop for Restore {
        fn drop(&mut self) {
            ENCLOSING.set(self.0);
            ESCAPING.set(self.1.take());
        }
    }

    let _restore = Restore(ENCLOSING.replace(Some(Step::running_thread())), ESCAPING.take());
    (poll(), ESCAPING.take())
}

impl<A: 'static> Future for CpsFuture<A> {
    type Output = A;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<A> {
        self.run(cx).map(Value::take)
    }
}

impl<A> fmt::Debug for CpsFuture<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CpsFuture").field("depth", &self.continuation.len()).finish()
    }
}
