use crate::machine::{Reach, Step};
use crate::trace::{Call, Event, ResourceKind, Syscall, Unanswered};
use std::future::poll_fn;
use std::task::{Context, ready};

/// Makes a system call of your own: a [`Call`](crate::Trace::Call) node.
///
/// The program says what it wants, and the scheduler decides what that means: a layer answers it,
/// at once or by handing it to a worker. If the future is dropped, a call that has been made is
/// still seen, and its [responder](crate::trace::Responder::is_abandoned) can tell.
///
/// ```
/// use unspool::trace::Syscall;
///
/// struct Double(u32);
///
/// impl Syscall for Double {
///     type Reply = u32;
/// }
///
/// let builder = unspool::Runtime::builder();
/// let runtime = builder.answer(|Double(number), responder| responder.reply(number * 2)).build()?;
/// assert_eq!(runtime.run(unspool::call(Double(21))), Ok(42));
/// assert!(unspool::run(unspool::call(Double(21))).is_err());
/// # std::io::Result::Ok(())
/// ```
///
/// # Errors
/// If nothing takes the call, or what took it drops it.
pub async fn call<S: Syscall>(request: S) -> Result<S::Reply, Unanswered> {
    let (call, reply) = Call::new(request);
    let name = call.name();
    Step::with("`call`", |step| step.ask_call(call));
    let poll = |cx: &mut Context<'_>| {
        ready!(Reach::poll(&reply, cx.waker()));
        Event::after_try(reply.poll(cx.waker()), ResourceKind::Reply, &reply)
    };
    poll_fn(poll).await.ok_or(Unanswered(name))
}
