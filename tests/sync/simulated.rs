//! The simulator switches threads at each of these waits, and names the one that never ends.

use futures_util::future::{BoxFuture, FutureExt};
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use unspool::fork;
use unspool::schedulers::sim::{FailureKind, Search, Simulation};
use unspool::sync::{
    ClosableSemaphore, Notify, OnceCell, SetOnce, broadcast, mpsc, oneshot, watch,
};

/// A wait that ends at once if it is given true, and never otherwise.
type Wait = fn(bool) -> BoxFuture<'static, ()>;

macro_rules! wait {
    (|$is_ready:ident| $body:block) => {
        |$is_ready| async move { $body }.boxed()
    };
}

/// Each with what reports call it.
const WAITS: [(&str, Wait); 8] = [
    (
        "a broadcast message",
        wait!(|is_ready| {
            let (sender, mut receiver) = broadcast::channel(1);
            is_ready.then(|| sender.send(()));
            receiver.recv().await.unwrap();
        }),
    ),
    (
        "a change to a watch channel",
        wait!(|is_ready| {
            let (sender, mut receiver) = watch::channel(());
            is_ready.then(|| sender.send(()));
            receiver.changed().await.unwrap();
        }),
    ),
    (
        "a oneshot message",
        wait!(|is_ready| {
            let (sender, receiver) = oneshot::channel();
            let _unused = if is_ready { sender.send(()).ok().and(None) } else { Some(sender) };
            receiver.await.unwrap();
        }),
    ),
    (
        "a Notify",
        wait!(|is_ready| {
            let notify = Notify::new();
            is_ready.then(|| notify.notify_one());
            notify.notified().await;
        }),
    ),
    (
        "the value of a SetOnce",
        wait!(|is_ready| {
            SetOnce::new_with(is_ready.then_some(())).wait().await;
        }),
    ),
    (
        "a channel to close",
        wait!(|is_ready| {
            let (sender, receiver) = mpsc::channel::<()>(1);
            let _open = (!is_ready).then_some(receiver);
            sender.closed().await;
        }),
    ),
    (
        "room to send",
        wait!(|is_ready| {
            let (sender, _receiver) = mpsc::channel(2);
            (!is_ready).then(|| sender.try_send(()));
            drop(sender.reserve_many(2).await);
        }),
    ),
    (
        "a semaphore",
        wait!(|is_ready| {
            drop(ClosableSemaphore::new(is_ready.into()).acquire().await);
        }),
    ),
];

#[test]
fn another_thread_can_run_at_a_wait_that_need_not_wait() {
    for (name, wait) in WAITS {
        let program = || async move {
            let count = Arc::new(AtomicU8::new(0));
            let add = |count: Arc<AtomicU8>| async move {
                wait(true).await;
                let seen = count.load(Relaxed);
                wait(true).await;
                count.store(seen + 1, Relaxed);
            };
            for thread in [fork(add(count.clone())).await, fork(add(count.clone())).await] {
                thread.join().await.unwrap();
            }
            assert_eq!(count.load(Relaxed), 2, "an update was lost");
        };
        let failure = Simulation::new(0).search(Search::random(200), program).expect_err(name);
        assert!(failure.message().contains("an update was lost"), "{name}: {failure}");
    }
}

#[test]
fn a_deadlock_names_the_wait() {
    for (name, wait) in WAITS {
        let failure = Simulation::new(0).try_run(wait(false)).unwrap_err();
        assert_eq!(failure.kind(), FailureKind::Deadlock);
        assert!(failure.message().contains(&format!("for {name}")), "{name}: {failure}");
    }
}

#[test]
fn an_initializer_that_needs_its_own_cell_is_a_cycle() {
    let program = async {
        let cell = OnceCell::<u8>::new();
        cell.get_or_init(async || *cell.get_or_init(async || 1).await).await;
    };
    let failure = Simulation::new(0).find_lock_cycles(true).try_run(program).unwrap_err();
    let wanted = format!("waits for the lock of OnceCell<u8> made at {}", file!());
    assert!(failure.message().contains(&wanted), "{failure}");
}
