//! What the expansion of `cps!` calls. None of it is public API.
//!
//! A block with control flow becomes an `async` block, which gives it Rust's scoping, `break` and
//! `return`. The machine drives that block as a coroutine. A statement does not run its computation
//! in place, which would nest machines on the stack: it leaves the term in `REQUEST` and suspends.
//! The machine pushes the block as a frame, runs the term, and resumes the block with the value in
//! `REPLY`. No other code runs between the filling and the emptying of either cell.

use super::Cps;
use super::term::{Tree, Value};
use std::cell::Cell;
use std::future::poll_fn;
use std::task::Poll;

std::thread_local! {
    static REQUEST: Cell<Option<Tree>> = const { Cell::new(None) };
    static REPLY: Cell<Option<Value>> = const { Cell::new(None) };
}

/// The computation that the future just polled has asked for, if that future is a coroutine.
pub(super) fn take_request() -> Option<Tree> {
    // A machine may run in the destructor of another thread-local.
    REQUEST.try_with(Cell::take).ok().flatten()
}

/// Leaves `value` for the coroutine that is polled next.
pub(super) fn reply(value: Value) {
    REPLY.set(Some(value));
}

/// Runs `block`, and then, as a tail call, the computation that it gives.
pub fn start<A: Send + 'static>(block: impl Future<Output = Cps<A>> + Send + 'static) -> Cps<A> {
    Cps::from_future(block).bind(|last| last)
}

/// Has the machine run `computation`. Only a block given to [`start`] may await this, and directly.
pub fn run<A: Send + 'static>(computation: Cps<A>) -> impl Future<Output = A> + Send {
    let mut term = Some(computation.term);
    poll_fn(move |_| match term.take() {
        Some(term) => {
            REQUEST.set(Some(term));
            Poll::Pending
        }
        None => Poll::Ready(REPLY.take().expect("the machine resumes a block with a value").take()),
    })
}

/// The type of an expression that can stand as a statement.
#[diagnostic::on_unimplemented(
    message = "a statement in `cps!` must be a `Cps` or `()`, not `{Self}`",
    label = "this gives `{Self}`",
    note = "to drop a plain value write `let _ = ...;`, and to run a future, `Cps::from_future(...);`"
)]
pub trait Statement: Sized {
    /// What is left to run once the expression has been evaluated.
    fn remainder(self) -> Option<Cps<()>> {
        None
    }

    /// The same as a computation.
    fn computation(self) -> Cps<()> {
        self.remainder().unwrap_or_else(|| Cps::pure(()))
    }
}

impl<A: Send + 'static> Statement for Cps<A> {
    fn remainder(self) -> Option<Cps<()>> {
        Some(self.map(drop))
    }
}

impl Statement for () {}

impl Statement for Never {}

/// The type of a `loop` whose value is used: that of `break m`, of `break`, or of no `break`.
#[diagnostic::on_unimplemented(
    message = "this `loop` in `cps!` must give a `Cps<{A}>`, not `{Self}`",
    note = "`break` takes a computation, as in `break Cps::pure(value)`"
)]
pub trait LoopValue<A> {
    /// The computation that gives the loop's value.
    fn computation(self) -> Cps<A>;
}

impl<A> LoopValue<A> for Cps<A> {
    fn computation(self) -> Self {
        self
    }
}

impl LoopValue<()> for () {
    fn computation(self) -> Cps<()> {
        Cps::pure(())
    }
}

impl<A> LoopValue<A> for Never {
    fn computation(self) -> Cps<A> {
        self
    }
}

/// `!`, which stable Rust lets us name only as a return type.
type Never = <fn() -> ! as Function>::Output;

/// Names a function's return type.
pub trait Function {
    /// The return type.
    type Output;
}

impl<T> Function for fn() -> T {
    type Output = T;
}
