//! The continuation monad and its core system calls. The crate's root joins this module and
//! `cps_library` as the public module `cps`, whose front page is `overview.md`.

#[doc(hidden)]
#[path = "coroutine.rs"]
pub mod __coroutine;
mod calls;
mod frames;
mod machine;
mod notation;
mod term;

pub use calls::{
    sys_blio, sys_call, sys_catch, sys_finally, sys_fork, sys_join, sys_nbio, sys_ret, sys_throw,
    sys_wait, sys_yield,
};
pub use machine::CpsFuture;

use crate::machine::Escape;
use crate::trace::Thread;
use frames::{Await, Repeat, Then};
use std::fmt;
use std::marker::PhantomData;
use std::ops::ControlFlow;
use term::{Jump, Label, Term, Value, typed};

/// A computation in continuation-passing style that gives an `A`. It does nothing until it is run.
///
/// Binds may nest to any depth, to the left or the right: neither running nor dropping them uses
/// the stack. One that is dropped half way drops what would have come next first, and so outwards.
#[must_use = "a computation does nothing unless it is run: in `cps!`, run it with `_ <- m;`"]
pub struct Cps<A> {
    /// Gives a [`Value`] that holds an `A`.
    term: Term,
    output: PhantomData<fn() -> A>,
}

impl<A: Send + 'static> Cps<A> {
    #[inline]
    fn new(term: Term) -> Self {
        Self { term, output: PhantomData }
    }

    /// Gives `value`, with no system call: the monad's `return`.
    pub fn pure(value: A) -> Self {
        Self::new(Term::pure(Value::new(value)))
    }

    /// Runs this, and then the computation that `next` makes of its value: the monad's `>>=`.
    pub fn bind<B: Send + 'static>(
        self,
        next: impl FnOnce(A) -> Cps<B> + Send + 'static,
    ) -> Cps<B> {
        Cps::new(self.term.then(Then(move |value| next(typed(value)).term)))
    }

    /// Runs this, and applies `change` to its value.
    pub fn map<B: Send + 'static>(self, change: impl FnOnce(A) -> B + Send + 'static) -> Cps<B> {
        self.bind(move |value| Cps::pure(change(value)))
    }

    /// Makes the computation only when it is reached, which lets a function call itself.
    pub fn lazy(make: impl FnOnce() -> Self + Send + 'static) -> Self {
        Cps::pure(()).bind(move |()| make())
    }

    /// Embeds a future. Its system calls become this computation's.
    pub fn from_future(future: impl Future<Output = A> + Send + 'static) -> Self {
        Self::new(Term::of(Await { future }))
    }

    /// Calls `body` with the current continuation, through which it can leave from any depth.
    ///
    /// ```
    /// use unspool::{Cps, cps};
    ///
    /// let early = Cps::call_cc(|done| cps! {
    ///     done.resume::<()>("early");
    ///     Cps::pure("late")
    /// });
    /// assert_eq!(unspool::run(early), "early");
    /// ```
    pub fn call_cc(body: impl FnOnce(Continuation<A>) -> Self + Send + 'static) -> Self {
        Self::lazy(move || {
            let label = Label::fresh();
            let continuation = Continuation { label, input: PhantomData };
            Self::new(body(continuation).term.then(label))
        })
    }

    /// Runs `round` on a state, again and again, until it breaks with a value.
    ///
    /// ```
    /// use std::ops::ControlFlow::{Break, Continue};
    /// use unspool::Cps;
    ///
    /// let doubled = Cps::iterate(1, |n| Cps::pure(if n > 100 { Break(n) } else { Continue(n * 2) }));
    /// assert_eq!(unspool::run(doubled), 128);
    /// ```
    pub fn iterate<S: Send + 'static>(
        state: S,
        mut round: impl FnMut(S) -> Cps<ControlFlow<A, S>> + Send + 'static,
    ) -> Self {
        let next = move |flow| match typed::<ControlFlow<A, S>>(flow) {
            ControlFlow::Continue(state) => ControlFlow::Continue(round(state).term),
            ControlFlow::Break(value) => ControlFlow::Break(Value::new(value)),
        };
        Self::new(Cps::pure(ControlFlow::<A, S>::Continue(state)).term.then(Repeat(next)))
    }

    /// Runs what `round` makes, again and again, in constant space.
    pub fn forever(mut round: impl FnMut() -> Cps<()> + Send + 'static) -> Self {
        Self::new(Term::of(Repeat(move |_| ControlFlow::Continue(round().term))))
    }

    /// Completes the computation with a continuation that ends the thread, and returns the trace,
    /// not yet evaluated.
    pub fn build_trace(self) -> Thread {
        Thread::new(self)
    }
}

impl Cps<()> {
    /// Runs what `body` makes of each item, in order.
    pub fn for_each<I: IntoIterator<IntoIter: Send + 'static>>(
        items: I,
        mut body: impl FnMut(I::Item) -> Self + Send + 'static,
    ) -> Self {
        let mut items = items.into_iter();
        Self::new(Term::of(Repeat(move |unit| match items.next() {
            Some(item) => ControlFlow::Continue(body(item).term),
            None => ControlFlow::Break(unit),
        })))
    }
}

impl<A: Send + 'static> IntoFuture for Cps<A> {
    type Output = A;
    type IntoFuture = CpsFuture<A>;

    fn into_future(self) -> CpsFuture<A> {
        CpsFuture::new(self.term)
    }
}

impl<A> fmt::Debug for Cps<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cps").finish_non_exhaustive()
    }
}

/// The rest of a thread after a [`call_cc`](Cps::call_cc).
///
/// What follows a `call_cc` owns its values and so can run only once. A continuation is therefore
/// good until that `call_cc` has given its value, and only in its own thread.
pub struct Continuation<A> {
    label: Label,
    input: PhantomData<fn(A)>,
}

impl<A: Send + 'static> Continuation<A> {
    /// Abandons what would have come next, and has the `call_cc` give `value`. Embedded futures on
    /// the way out are dropped, and each [`sys_finally`] runs.
    ///
    /// # Panics
    /// When run, if the `call_cc` has finished or belongs to another thread.
    pub fn resume<B: Send + 'static>(self, value: A) -> Cps<B> {
        let jump = Jump(self.label, Value::new(value));
        Cps::new(Term::of(Box::new(Escape::Jump(Box::new(jump)))))
    }
}

impl<A> Clone for Continuation<A> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<A> Copy for Continuation<A> {}

impl<A> fmt::Debug for Continuation<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Continuation").field(&self.label).finish()
    }
}
