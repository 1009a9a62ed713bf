//! Plain wakers, from any OS thread.

use crate::support::*;
use futures_channel::{mpsc, oneshot};
use futures_util::StreamExt;
use std::future::poll_fn;
use std::task::{Poll, Waker};
use unspool::fork;
use unspool::world::{Interest, Readiness};

async fn own_waker() -> Waker {
    poll_fn(|cx| Poll::Ready(cx.waker().clone())).await
}

#[test]
fn every_one_of_many_wakes_from_two_os_threads_is_followed_by_a_run() {
    const ROUNDS: usize = 500;
    const BURST: usize = 50;
    on_each_policy(|| async {
        let (waker, sent) = (own_waker().await, Counter::default());
        let starts: [_; 2] = std::array::from_fn(|_| {
            let (start, started) = std::sync::mpsc::channel();
            let (waker, sent) = (waker.clone(), sent.clone());
            std::thread::spawn(move || {
                for () in started.into_iter().flat_map(|()| [(); BURST]) {
                    sent.add();
                    waker.wake_by_ref();
                }
            });
            start
        });
        // Nothing follows the last wake of a round, so losing it would hang.
        for round in 1..=ROUNDS {
            starts.iter().for_each(|start| start.send(()).unwrap());
            poll_fn(
                |_| if sent.get() == round * 2 * BURST { Poll::Ready(()) } else { Poll::Pending },
            )
            .await;
        }
    });
}

#[test]
fn a_sleeping_worker_wakes_for_each_message() {
    on_each_backend(|| async {
        let (ask, asked) = std::sync::mpsc::channel::<oneshot::Sender<usize>>();
        std::thread::spawn(move || {
            asked.into_iter().enumerate().try_for_each(|(n, reply)| reply.send(n))
        });
        for n in 0..500 {
            let (reply, replied) = oneshot::channel();
            ask.send(reply).unwrap();
            assert_eq!(replied.await, Ok(n));
        }
    });
}

#[test]
fn pairs_of_threads_lose_no_message() {
    on_each_policy(|| async {
        let mut pairs = Vec::new();
        for _ in 0..50 {
            let ((ping, pinged), (pong, mut ponged)) = (mpsc::unbounded(), mpsc::unbounded());
            fork(pinged.map(move |n: u32| pong.unbounded_send(n + 1)).count()).await;
            let asker = async move {
                for n in 0..500 {
                    ping.unbounded_send(n).unwrap();
                    assert_eq!(ponged.next().await, Some(n + 1));
                }
            };
            pairs.push(fork(asker).await);
        }
        for pair in pairs {
            pair.join().await.unwrap();
        }
    });
}

#[test]
fn a_waker_that_outlives_its_thread_and_runtime_holds_neither_the_future_nor_harm() {
    let drops = Counter::default();
    let held = drops.on_drop();
    let waker = one_worker().run(async {
        let (give, given) = oneshot::channel();
        let parked = async move {
            let _held = held;
            give.send(own_waker().await).unwrap();
            std::future::pending::<()>().await;
        };
        fork(parked).await;
        given.await.unwrap()
    });
    assert_eq!(drops.get(), 1);
    waker.wake_by_ref();
    waker.wake();
    assert_eq!(drops.get(), 1);
}

#[test]
fn an_event_between_would_block_and_the_clearing_of_readiness_is_kept() {
    let readiness = Readiness::new();
    let before_the_read = readiness.observe();
    readiness.set(&[Interest::Read]);
    readiness.clear(Interest::Read, before_the_read);
    assert!(readiness.observe().is_ready(Interest::Read));

    readiness.clear(Interest::Read, readiness.observe());
    assert!(!readiness.observe().is_ready(Interest::Read));
    assert!(readiness.observe().is_ready(Interest::Write));
}
