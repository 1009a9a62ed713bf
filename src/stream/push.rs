use super::{Consumer, Producer, Window, pipe};
use crate::cancel::shielded;
use crate::machine::Escape;
use crate::sys::{Branch, Ending};
use crate::trace::Thread;
use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

/// Forks a thread that runs `generator`, and gives the stream of what that
/// [pushes](Producer::push). Awaiting this call waits only for the fork.
///
/// The generator runs in parallel with the consumer, and ahead of it by at most `window`. If it
/// throws or panics, so does the consumer, after the last item. Dropping the stream
/// [cancels](crate::cancel) the generator.
///
/// ```
/// use unspool::stream::{self, Window};
///
/// unspool::run(async {
///     let squares = stream::push(Window::items(16), async |mut out| {
///         for number in 1.. {
///             let Ok(()) = out.push(number * number).await else { break };
///         }
///     });
///     let mut squares = squares.await;
///     assert_eq!(stream::next(&mut squares).await, Some(1));
///     assert_eq!(stream::next(&mut squares).await, Some(4));
/// });
/// ```
///
/// The generator belongs to the stream, so no [`Token`](crate::cancel::Token) reaches it directly,
/// and a stream is never cut short under a consumer that is still reading.
#[track_caller]
pub fn push<T, F>(
    window: Window<T>,
    generator: impl FnOnce(Producer<T>) -> F,
) -> impl Future<Output = Consumer<T>>
where
    T: Send + 'static,
    F: IntoFuture<IntoFuture: Send + 'static, Output = ()>,
{
    let (producer, mut consumer) = pipe(window);
    // Keeps the stream open until it is known how the generator ended.
    let supervisor = producer.twin();
    let mut fork = crate::fork(Generator { body: Branch::new(generator(producer)), supervisor });
    consumer.thread = fork.child().and_then(Thread::canceller);
    async move {
        poll_fn(|cx| shielded(|| Pin::new(&mut fork).poll(cx))).await;
        consumer
    }
}

pin_project_lite::pin_project! {
    struct Generator<T, F: Future> {
        #[pin]
        body: Branch<F>,
        supervisor: Producer<T>,
    }
}

impl<T, F: Future<Output = ()>> Future for Generator<T, F> {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let mut this = self.project();
        ready!(this.body.as_mut().poll(cx));
        match this.body.take() {
            // With the consumer gone, it is the thread that fails, and that is reported.
            Ending::Escape(escape) if !matches!(*escape, Escape::Exit) => {
                this.supervisor.fail(escape).map_or(Poll::Ready(()), Escape::raise)
            }
            ending => ending.resume(),
        }
    }
}
