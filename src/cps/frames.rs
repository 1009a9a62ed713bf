//! What a continuation is made of. Each frame takes a value, and says what comes next.

use super::__coroutine as coroutine;
use super::machine::enclose;
use super::term::{Jump, Label, Term, Value};
use crate::exception::Exception;
use crate::machine::Escape;
use crate::machine::raw::{Chain, Coerce, Linked};
use std::ops::ControlFlow;
use std::pin::Pin;
use std::task::{Context, Poll};

/// A continuation, innermost frame first.
pub(super) type Frames = Chain<dyn Frame>;

type Boxed<T> = Linked<T, dyn Frame>;

/// The state of a computation that is running.
pub(super) struct Registers<'a> {
    /// For the first of the frames. A frame takes it, and leaves the next one's.
    pub(super) value: Option<Value>,
    pub(super) frames: &'a mut Frames,
}

pub(super) enum Next {
    /// Go on with the first frame, after a yield if there is no value.
    Continue,
    /// The first frame is pending, and is to get `()` at the next poll.
    Wait,
    Escape(Box<Escape>),
}

impl Registers<'_> {
    #[inline(always)]
    fn input(&mut self) -> Value {
        self.value.take().expect("a frame is resumed with a value")
    }

    /// Has `term` run before the frames that are left.
    #[inline(always)]
    pub(super) fn run(&mut self, term: Term) -> Next {
        let (first, frames) = term.into_parts();
        self.frames.prepend(frames);
        self.value = first;
        Next::Continue
    }
}

pub(super) trait Frame: Send {
    /// A frame that is to get another value puts itself back. By default it lets the value pass.
    fn resume(self: Pin<Box<Self>>, _: &mut Registers<'_>, _: &mut Context<'_>) -> Next {
        Next::Continue
    }

    /// Gives what comes next if the escape ends at this frame, and otherwise the escape.
    fn catch(self: Pin<Box<Self>>, escape: Escape) -> Result<Term, Escape> {
        Err(escape)
    }
}

impl<T: 'static> Coerce<dyn Frame> for Boxed<T>
where
    Self: Frame,
{
    #[inline]
    fn coerce(boxed: Pin<Box<Self>>) -> Pin<Box<dyn Frame>> {
        boxed
    }
}

/// The end of a continuation that would otherwise be empty, as only a finished one is.
pub(super) struct End;

impl Frame for Boxed<End> {}

/// The right side of a bind.
pub(super) struct Then<F: FnOnce(Value) -> Term>(pub(super) F);

impl<F: FnOnce(Value) -> Term> Unpin for Then<F> {}

impl<F: FnOnce(Value) -> Term + Send> Frame for Boxed<Then<F>> {
    fn resume(self: Pin<Box<Self>>, registers: &mut Registers<'_>, _: &mut Context<'_>) -> Next {
        let next = self.into_value().0(registers.input());
        registers.run(next)
    }
}

/// A loop, which makes each round of the last one's value, or ends with a value.
pub(super) struct Repeat<F: FnMut(Value) -> ControlFlow<Value, Term>>(pub(super) F);

impl<F: FnMut(Value) -> ControlFlow<Value, Term>> Unpin for Repeat<F> {}

impl<F: FnMut(Value) -> ControlFlow<Value, Term> + Send + 'static> Frame for Boxed<Repeat<F>> {
    fn resume(
        mut self: Pin<Box<Self>>,
        registers: &mut Registers<'_>,
        _: &mut Context<'_>,
    ) -> Next {
        match self.as_mut().value().0(registers.input()) {
            ControlFlow::Continue(round) => {
                registers.frames.prepend(Frames::of(self));
                registers.run(round)
            }
            ControlFlow::Break(value) => registers.run(Term::pure(value)),
        }
    }
}

/// The handler of a `sys_catch`.
pub(super) struct Handler<F: FnOnce(Exception) -> Term>(pub(super) F);

impl<F: FnOnce(Exception) -> Term> Unpin for Handler<F> {}

impl<F: FnOnce(Exception) -> Term + Send> Frame for Boxed<Handler<F>> {
    fn catch(self: Pin<Box<Self>>, escape: Escape) -> Result<Term, Escape> {
        match escape {
            Escape::Throw(exception) => Ok(self.into_value().0(exception)),
            other => Err(other),
        }
    }
}

/// The end of a `call_cc`.
impl Frame for Boxed<Label> {
    fn catch(self: Pin<Box<Self>>, escape: Escape) -> Result<Term, Escape> {
        let Escape::Jump(jump) = escape else { return Err(escape) };
        match jump.downcast::<Jump>() {
            Ok(jump) if jump.0 == self.into_value() => Ok(Term::pure(jump.1)),
            Ok(jump) => Err(Escape::Jump(jump)),
            Err(other) => Err(Escape::Jump(other)),
        }
    }
}

/// A throw or a jump.
impl Frame for Boxed<Box<Escape>> {
    fn resume(self: Pin<Box<Self>>, _: &mut Registers<'_>, _: &mut Context<'_>) -> Next {
        Next::Escape(self.into_value())
    }
}

pin_project_lite::pin_project! {
    /// An embedded future.
    pub(super) struct Await<F> {
        #[pin]
        pub(super) future: F,
    }
}

impl<F: Future<Output: Send> + Send + 'static> Frame for Boxed<Await<F>> {
    fn resume(
        mut self: Pin<Box<Self>>,
        registers: &mut Registers<'_>,
        cx: &mut Context<'_>,
    ) -> Next {
        match enclose(|| self.as_mut().value().project().future.poll(cx)) {
            Ok(Poll::Ready(value)) => registers.run(Term::pure(Value::new(value))),
            Ok(Poll::Pending) => {
                registers.frames.prepend(Frames::of(self));
                Next::Wait
            }
            Err(escape) => Next::Escape(escape),
        }
    }
}

pin_project_lite::pin_project! {
    /// A `cps!` block with control flow, which takes the value of each of its statements in turn.
    pub(super) struct Coroutine<F> {
        #[pin]
        pub(super) block: F,
    }
}

impl<A, F: Future<Output = super::Cps<A>> + Send + 'static> Frame for Boxed<Coroutine<F>> {
    fn resume(
        mut self: Pin<Box<Self>>,
        registers: &mut Registers<'_>,
        cx: &mut Context<'_>,
    ) -> Next {
        coroutine::reply(registers.input());
        match enclose(|| self.as_mut().value().project().block.poll(cx)) {
            Ok(Poll::Ready(last)) => registers.run(last.term),
            Ok(Poll::Pending) => {
                registers.frames.prepend(Frames::of(self));
                coroutine::take_request().map_or(Next::Wait, |term| registers.run(term))
            }
            Err(escape) => Next::Escape(escape),
        }
    }
}
