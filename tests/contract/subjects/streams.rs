//! Streams of items, and their generators.

use super::{Body, Exclusive, Gate, Stateless, gated, unaided};
use crate::fault::equal;
use crate::subject::Subject;
use crate::trial::Plan;
use futures_util::StreamExt;
use std::sync::Arc;
use unspool::stream::{self, Consumer, Window, for_each, iter, pipe, pull, push};

pub fn all() -> Vec<Subject> {
    vec![
        unaided("stream::iter", async || equal(iter([7]).next().await, Some(7))),
        consuming("Consumer", async |it| equal(it.lock().await.next().await, Some(7))),
        consuming("stream::next", async |it| {
            equal(stream::next(&mut *it.lock().await).await, Some(7))
        }),
        consuming("Consumer::next_batch", async |it| {
            equal(it.lock().await.next_batch().await, Some(vec![7]))
        }),
        Subject::new("Producer::push", async || {
            let (mut producer, consumer) = pipe(Window::items(1));
            producer.try_push(0).unwrap();
            let ends = (Exclusive::new(producer), Exclusive::new(consumer));
            Plan::cancel_safe(ends, async |ends| Ok(ends.0.lock().await.push(7).await?))
                .trigger(async |ends| equal(ends.1.lock().await.next().await, Some(0)))
                .afterwards(async |ends| {
                    equal(ends.1.lock().await.next_batch().await, Some(vec![7]))
                })
        }),
        Subject::new("stream::pull", async || {
            let gate = Arc::new(Gate::new());
            let passed = Arc::clone(&gate).pass();
            let items = pull(async |mut yielder| {
                drop(passed.await);
                yielder.give(7).await;
                yielder.give(8).await;
            });
            let items = Exclusive::new(items.boxed());
            Plan::cancel_safe(items, async |it| equal(it.lock().await.next().await, Some(7)))
                .trigger(|_| gate.open())
                .afterwards(async |it| {
                    equal((&mut *it.lock().await).collect::<Vec<_>>().await, [8])
                })
        })
        .covers("Yielder::give"),
        gated("stream::push", async |gate| {
            let items = push(Window::items(1), async |mut producer| {
                drop(producer.push(gate.pass().await).await);
            });
            equal(items.await.count().await, 1)
        })
        .starts_work(),
        gated("stream::for_each", |gate| for_each(2, iter(0..3), move |_| gate.clone().pass()))
            .starts_work()
            .with_clean_up(),
    ]
}

/// A call that takes the one item, 7, which the trigger adds to a pipe.
fn consuming<F: Body>(
    name: &str,
    call: impl Fn(Arc<Exclusive<Consumer<u32>>>) -> F + Stateless,
) -> Subject {
    Subject::new(name, move || async move {
        let (mut producer, consumer) = pipe(Window::items(4));
        Plan::cancel_safe(Exclusive::new(consumer), call)
            .trigger(async move |_| Ok(producer.try_push(7)?))
            .afterwards(async |it| equal(it.lock().await.next().await, None))
    })
}
