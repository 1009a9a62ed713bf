//! Locks, channels, promises and transactions.

mod cells;
mod mpsc;
mod notifications;

use super::{Body, Exclusive, HOUR, Stateless, gated};
use crate::fault::{Outcome, ensure, equal};
use crate::subject::Subject;
use crate::trial::Plan;
use futures_util::{FutureExt, StreamExt};
use std::future::pending;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use unspool::stm::{TVar, atomically};
use unspool::sync::{
    Barrier, ClosableSemaphore, Condvar, Mutex, Promise, Receiver, RwLock, Semaphore, Sender,
    channel, promise,
};

pub fn all() -> Vec<Subject> {
    let here = [locks(), closable(), conditions(), channels(), promises()];
    here.into_iter().chain([cells::all(), mpsc::all(), notifications::all()]).flatten().collect()
}

fn locks() -> Vec<Subject> {
    vec![
        locked("Mutex::lock", async |mutex| equal(*mutex.lock().await, 7)),
        locked("Mutex::lock_owned", async |mutex| equal(*mutex.lock_owned().await, 7)),
        written("RwLock::read", async |lock| equal(*lock.read().await, 7)),
        written("RwLock::write", async |lock| equal(*lock.write().await, 7)),
        written("RwLock::read_owned", async |lock| equal(*lock.read_owned().await, 7)),
        written("RwLock::write_owned", async |lock| equal(*lock.write_owned().await, 7)),
        permitted("Semaphore::acquire", 1, async |it| drop(it.acquire().await)),
        permitted("Semaphore::acquire_many", 3, async |it| drop(it.acquire_many(3).await)),
        permitted("Semaphore::acquire_owned", 1, async |it| drop(it.acquire_owned().await)),
        permitted("Semaphore::acquire_many_owned", 3, async |it| {
            drop(it.acquire_many_owned(3).await)
        }),
        Subject::new("Barrier::wait", async || {
            let arrive = async |barrier: Arc<Barrier>| {
                barrier.wait().await;
                Ok(())
            };
            Plan::once(Barrier::new(2), arrive).trigger(async move |barrier| {
                unspool::fork(arrive(barrier)).await;
                Ok(())
            })
        }),
    ]
}

fn closable() -> Vec<Subject> {
    /// A call that takes both permits and gives them back. They are missing until the trigger.
    fn opened<F: Body>(
        name: &str,
        call: impl Fn(Arc<ClosableSemaphore>) -> F + Stateless,
    ) -> Subject {
        Subject::new(name, move || async move {
            Plan::cancel_safe(ClosableSemaphore::new(0), call)
                .trigger(async |semaphore| {
                    semaphore.add_permits(2);
                    Ok(())
                })
                .afterwards(async |semaphore| equal(semaphore.available_permits(), 2))
        })
    }

    vec![
        opened("ClosableSemaphore::acquire", async |it| Ok(it.acquire().await.map(drop)?)),
        opened("ClosableSemaphore::acquire_many", async |it| {
            Ok(it.acquire_many(2).await.map(drop)?)
        }),
        opened("ClosableSemaphore::acquire_owned", async |it| {
            Ok(it.acquire_owned().await.map(drop)?)
        }),
        opened("ClosableSemaphore::acquire_many_owned", async |it| {
            Ok(it.acquire_many_owned(2).await.map(drop)?)
        }),
        Subject::new("ClosableSemaphore::acquire, until it is closed", async || {
            Plan::cancel_safe(ClosableSemaphore::new(0), async |it| {
                ensure(it.acquire().await.is_err(), "it got a permit")
            })
            .trigger(async |semaphore| {
                semaphore.close();
                Ok(())
            })
        }),
    ]
}

fn conditions() -> Vec<Subject> {
    vec![
        notified("Condvar::wait", async |state| {
            let mut is_set = state.0.lock().await;
            while !*is_set {
                is_set = state.1.wait(is_set).await;
            }
            Ok(())
        }),
        notified("Condvar::wait_while", async |state| {
            equal(*state.1.wait_while(state.0.lock().await, |is_set| !*is_set).await, true)
        }),
        notified("Condvar::wait_timeout", async |state| {
            let is_set = state.0.lock().await;
            if *is_set { Ok(()) } else { Ok(state.1.wait_timeout(is_set, HOUR).await.1?) }
        }),
        gated("Condvar::interruptible", async |gate| {
            Condvar::new().interruptible(gate.pass()).await?
        }),
        Subject::new("Condvar::interruptible, interrupted", async || {
            Plan::cancel_safe((AtomicBool::new(false), Condvar::new()), async |state| {
                let wait = state.1.interruptible(pending::<()>());
                ensure(state.0.load(SeqCst) || wait.await.is_err(), "the future finished")
            })
            .trigger(async |state| {
                state.0.store(true, SeqCst);
                state.1.notify_one();
                Ok(())
            })
        }),
        Subject::new("stm::atomically", async || {
            Plan::cancel_safe(TVar::new(0), async |stock| {
                let take = atomically(|tx| match stock.read(tx)? {
                    0 => tx.retry(),
                    _ => stock.modify(tx, |count| std::mem::replace(count, *count - 1)),
                });
                equal(take.await, 2)
            })
            .trigger(async |stock| {
                equal(atomically(|tx| stock.modify(tx, |it| std::mem::replace(it, 2))).await, 0)
            })
            .afterwards(async |stock| equal(stock.get(), 1))
        }),
    ]
}

fn channels() -> Vec<Subject> {
    vec![
        full("Sender::send", async |ends| Ok(ends.0.send(7).await?)),
        full("Sender::reserve", async |ends| {
            Ok(ends.0.reserve().await.map(|room| room.send(7))?)
        }),
        full("Sender::send_timeout", async |ends| Ok(ends.0.send_timeout(7, HOUR).await?)),
        full("Sender::reserve_owned", async |ends| {
            Ok(ends.0.clone().reserve_owned().await.map(|room| drop(room.send(7)))?)
        }),
        Subject::new("Sender::reserve_many", async || {
            let ends = channel(3);
            ends.0.try_send(7).unwrap();
            Plan::cancel_safe(ends, async |ends| equal(ends.0.reserve_many(3).await?.len(), 3))
                .trigger(async |ends| equal(ends.1.try_recv()?, 7))
                .afterwards(async |ends| equal(ends.0.capacity(), 3))
        }),
        Subject::new("Sender::closed", async || {
            let (sender, receiver) = channel::<u32>(1);
            Plan::cancel_safe(sender, async |it| it.closed().map(Ok).await)
                .trigger(|_| release(receiver))
        }),
        Subject::new("Receiver::recv_many", async || {
            Plan::cancel_safe(channel(1), async |ends| {
                let mut buffer = Vec::new();
                equal((ends.1.recv_many(&mut buffer, 2).await, buffer), (1, vec![7]))
            })
            .trigger(async |ends| Ok(ends.0.try_send(7)?))
        }),
        Subject::new("Sender::send, to a rendezvous", async || {
            Plan::once(channel(0), async |ends| Ok(ends.0.send(7).await?)).trigger(async |ends| {
                unspool::fork(async move { ends.1.recv().await }).await;
                Ok(())
            })
        }),
        Subject::new("Receiver::recv", async || {
            Plan::cancel_safe(channel(1), async |ends| equal(ends.1.recv().await?, 7))
                .trigger(async |ends| Ok(ends.0.try_send(7)?))
                .afterwards(async |ends| ensure(ends.1.is_empty(), "a message is left"))
        }),
        Subject::new("Receiver::recv, until the channel closes", async || {
            let (sender, receiver) = channel::<u32>(1);
            Plan::cancel_safe(receiver, async |receiver| equal(receiver.recv().await.ok(), None))
                .trigger(|_| release(sender))
        }),
        Subject::new("Receiver::into_stream", async || {
            let (sender, receiver) = channel(1);
            let messages = Exclusive::new(receiver.into_stream());
            Plan::cancel_safe(messages, async |it| equal(it.lock().await.next().await, Some(7)))
                .trigger(async move |_| Ok(sender.try_send(7)?))
                .afterwards(async |it| equal(it.lock().await.next().await, None))
        }),
    ]
}

fn promises() -> Vec<Subject> {
    vec![
        promised("Settled", async |promise| equal(promise.await?, 7)),
        gated("Promise::fork", async |gate| {
            Promise::fork(async { Ok(gate.pass().await) }).await.await?
        })
        .starts_work(),
        promised("Promise::then", async |promise| {
            equal(promise.then(async |number| Ok(number + 1)).await.await?, 8)
        })
        .starts_work(),
        promised("Promise::or_else", async |promise| {
            equal(promise.or_else(async |_| Ok(0)).await.await?, 7)
        })
        .starts_work(),
    ]
}

async fn release<T>(held: T) -> Outcome {
    drop(held);
    Ok(())
}

/// A call on a mutex that is held until the trigger.
fn locked<F: Body>(name: &str, call: impl Fn(Arc<Mutex<u32>>) -> F + Stateless) -> Subject {
    Subject::new(name, move || async move {
        let mutex = Arc::new(Mutex::new(7));
        let guard = Arc::clone(&mutex).lock_owned().await;
        Plan::cancel_safe(mutex, move |mutex| call(Arc::clone(&mutex)))
            .trigger(|_| release(guard))
            .afterwards(async |mutex| ensure(mutex.try_lock().is_some(), "it stays locked"))
    })
}

/// A call on a lock that a writer holds until the trigger.
fn written<F: Body>(name: &str, call: impl Fn(Arc<RwLock<u32>>) -> F + Stateless) -> Subject {
    Subject::new(name, move || async move {
        let lock = Arc::new(RwLock::new(7));
        let guard = Arc::clone(&lock).write_owned().await;
        Plan::cancel_safe(lock, move |lock| call(Arc::clone(&lock)))
            .trigger(|_| release(guard))
            .afterwards(async |lock| ensure(lock.try_write().is_some(), "it stays locked"))
    })
}

/// A call that takes `count` permits and gives them back. One is missing until the trigger.
fn permitted<F>(name: &str, count: usize, call: impl Fn(Arc<Semaphore>) -> F + Stateless) -> Subject
where
    F: Future<Output = ()> + Send + 'static,
{
    Subject::new(name, move || async move {
        Plan::cancel_safe(Semaphore::new(count - 1), move |it| call(it).map(Ok))
            .trigger(async |semaphore| {
                semaphore.add_permits(1);
                Ok(())
            })
            .afterwards(async move |semaphore| equal(semaphore.available_permits(), count))
    })
}

/// A call that waits until a flag is set.
fn notified<F: Body>(
    name: &str,
    call: impl Fn(Arc<(Mutex<bool>, Condvar)>) -> F + Stateless,
) -> Subject {
    Subject::new(name, move || async move {
        Plan::cancel_safe((Mutex::new(false), Condvar::new()), call)
            .trigger(async |state| {
                *state.0.lock().await = true;
                state.1.notify_one();
                Ok(())
            })
            .afterwards(async |state| ensure(state.0.try_lock().is_some(), "it stays locked"))
    })
}

type Ends = (Sender<u32>, Receiver<u32>);

/// A call that sends 7 on a channel that is full until the trigger.
fn full<F: Body>(name: &str, call: impl Fn(Arc<Ends>) -> F + Stateless) -> Subject {
    Subject::new(name, move || async move {
        let ends = channel(1);
        ends.0.try_send(0).unwrap();
        Plan::cancel_safe(ends, call).trigger(async |ends| equal(ends.1.try_recv()?, 0)).afterwards(
            async |ends| {
                equal(ends.1.try_recv()?, 7)?;
                Ok(ends.0.try_send(8)?)
            },
        )
    })
}

/// A call on a promise that the trigger resolves with 7.
fn promised<F: Body>(name: &str, call: impl Fn(Promise<u32>) -> F + Stateless) -> Subject {
    Subject::new(name, move || async move {
        let (resolver, promise) = promise();
        Plan::cancel_safe((), move |_| call(promise.clone())).trigger(async |_| {
            resolver.resolve(7);
            Ok(())
        })
    })
}
