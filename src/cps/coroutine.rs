//! What the expansion of `cps!` calls. None of it is public API.
//!
//! A block with control flow becomes an `async` block, which gives it Rust's scoping, `break` and
//! `return`. The machine drives that block as a coroutine. A statement does not run its computation
//! in place, which would nest machines on the stack: it leaves the term in `REQUEST` and suspends.
//! The machine pushes the block as a frame, runs the term, and resumes the block with the value in
//! `REPLY`. No other code runs between the filling and the emptying of either cell.

use super::Cps;
use super::frames::Coroutine;
use super::term::{Term, Value, typed};
use std::any::TypeId;
use std::cell::Cell;
use std::future::poll_fn;
use std::mem::ManuallyDrop;
use std::task::Poll;

type Slot<T> = ManuallyDrop<Cell<Option<T>>>;

std::thread_local! {
    // Without destructors, a machine can also run in that of another thread-local.
    static REQUEST: Slot<Term> = const { ManuallyDrop::new(Cell::new(None)) };
    static REPLY: Slot<Value> = const { ManuallyDrop::new(Cell::new(None)) };
}

/// The computation that the coroutine just polled has asked for, if any.
#[inline]
pub(super) fn take_request() -> Option<Term> {
    REQUEST.with(|request| request.take())
}

/// Leaves `value` for the coroutine that is polled next.
#[inline]
pub(super) fn reply(value: Value) {
    REPLY.with(|reply| reply.set(Some(value)));
}

/// Runs `block`, and then, as a tail call, the computation that it gives.
pub fn start<A: Send + 'static>(block: impl Future<Output = Cps<A>> + Send + 'static) -> Cps<A> {
    Cps::new(Term::of(Coroutine { block }))
}

/// Has the machine run `computation`. Only a block given to [`start`] may await this, and at once.
#[inline]
pub fn run<A: Send + 'static>(computation: Cps<A>) -> impl Future<Output = A> + Send {
    // Now, so that the block needs no room for the term while it waits.
    REQUEST.with(|request| request.set(Some(computation.term)));
    let mut has_asked = false;
    poll_fn(move |_| {
        if !std::mem::replace(&mut has_asked, true) {
            return Poll::Pending;
        }
        let reply = REPLY.with(|reply| reply.take());
        Poll::Ready(typed(reply.expect("the machine resumes a block with a value")))
    })
}

/// Like [`run`], for what is left of a statement.
#[inline]
pub fn run_remainder(remainder: Option<Cps<()>>) -> impl Future<Output = ()> + Send {
    let mut must_wait = remainder.map(run).is_some();
    poll_fn(move |_| if std::mem::take(&mut must_wait) { Poll::Pending } else { Poll::Ready(()) })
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
        let is_unit = TypeId::of::<A>() == TypeId::of::<()>();
        Some(if is_unit { Cps::new(self.term) } else { self.map(drop) })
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
