//! `broadcast`, `watch`, `oneshot` and `Notify`.

use super::super::{Body, Exclusive, Stateless};
use super::release;
use crate::fault::{ensure, equal};
use crate::subject::Subject;
use crate::trial::Plan;
use futures_util::FutureExt;
use std::sync::Arc;
use unspool::sync::{Notify, broadcast, oneshot, watch};

pub fn all() -> Vec<Subject> {
    vec![
        Subject::new("Receiver::recv, of a broadcast", async || {
            let (sender, receiver) = broadcast::channel(1);
            let receiver = Exclusive::new(receiver);
            Plan::cancel_safe(receiver, async |it| equal(it.lock().await.recv().await?, 7))
                .trigger(async move |_| equal(sender.send(7)?, 1))
                .afterwards(async |it| ensure(it.lock().await.is_empty(), "a message is left"))
        }),
        Subject::new("Sender::closed, of a broadcast", async || {
            let (sender, receiver) = broadcast::channel::<u32>(1);
            Plan::cancel_safe(sender, async |it| it.closed().map(Ok).await)
                .trigger(|_| release(receiver))
        }),
        watched("Receiver::changed", async |it| Ok(it.lock().await.changed().await?)),
        watched("Receiver::wait_for", async |it| {
            equal(*it.lock().await.wait_for(|value| *value > 0).await?, 7)
        }),
        Subject::new("Sender::closed, of a watch", async || {
            let (sender, receiver) = watch::channel(0);
            Plan::cancel_safe(sender, async |it| it.closed().map(Ok).await)
                .trigger(|_| release(receiver))
        }),
        Subject::new("OneshotReceiver", async || {
            let (sender, receiver) = oneshot::channel();
            let receiver = Exclusive::new(receiver);
            Plan::cancel_safe(receiver, async |it| equal((&mut *it.lock().await).await?, 7))
                .trigger(async move |_| equal(sender.send(7), Ok(())))
        }),
        Subject::new("Sender::closed, of a oneshot", async || {
            let (sender, receiver) = oneshot::channel::<u32>();
            Plan::cancel_safe(Exclusive::new(sender), async |it| {
                it.lock().await.closed().map(Ok).await
            })
            .trigger(|_| release(receiver))
        }),
        notified("Notify::notified", async |it| it.notified().map(Ok).await),
        notified("Notify::notified_owned", |it| it.notified_owned().map(Ok)),
        Subject::new("Notify::notified_owned, with all the others", async || {
            Plan::once(Notify::new(), |it| it.notified_owned().map(Ok)).trigger(async |notify| {
                notify.notify_waiters();
                Ok(())
            })
        }),
    ]
}

/// A call on a receiver whose value the trigger changes from 0 to 7.
fn watched<F: Body>(
    name: &str,
    call: impl Fn(Arc<Exclusive<watch::Receiver<u32>>>) -> F + Stateless,
) -> Subject {
    Subject::new(name, move || async move {
        let (sender, receiver) = watch::channel(0);
        Plan::cancel_safe(Exclusive::new(receiver), call)
            .trigger(async move |_| Ok(sender.send(7)?))
            .afterwards(async |it| equal(it.lock().await.borrow().has_changed(), false))
    })
}

/// A call that takes the trigger's one notification.
fn notified<F: Body>(name: &str, call: impl Fn(Arc<Notify>) -> F + Stateless) -> Subject {
    Subject::new(name, move || async move {
        Plan::cancel_safe(Notify::new(), call)
            .trigger(async |notify| {
                notify.notify_one();
                Ok(())
            })
            .afterwards(async |it| equal(std::pin::pin!(it.notified()).enable(), false))
    })
}
