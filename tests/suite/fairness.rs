//! No thread can keep the others, the sockets or the timers from their turn.

use crate::support::*;
use futures_util::StreamExt;
use std::future::poll_fn;
use std::task::Poll;
use std::time::Duration;
use unspool::net::TcpStream;
use unspool::time::{sleep, timeout};
use unspool::{Runtime, blio, fork, nbio, yield_now};

/// Beside `hog`, on one worker, a timer, a socket and a blocking job must all get through.
fn others_progress_beside<F: Future<Output = ()> + Send + 'static>(hog: impl Fn() -> F) {
    for backend in backends() {
        let runtime = Runtime::builder().workers(1).io_backend(backend).build().unwrap();
        let hog = hog();
        let main = async move {
            let hog = fork(hog).await;
            let (client, server) = connected().await;
            let reader = fork(async move { read_to_end(&server).await }).await;
            for byte in 0..3 {
                sleep(MS).await;
                client.write_all(&[blio(move || byte).await]).await.unwrap();
            }
            drop(client);
            assert_eq!(reader.join().await.unwrap(), [0, 1, 2]);
            assert!(!hog.is_finished());
        };
        must_end(|| runtime.run(main));
    }
}

#[test]
fn beside_a_thread_that_yields_for_ever() {
    others_progress_beside(|| yield_until(|| false));
}

#[test]
fn beside_a_future_that_wakes_itself_for_ever() {
    others_progress_beside(|| {
        poll_fn(|cx| {
            cx.waker().wake_by_ref();
            Poll::Pending
        })
    });
}

#[test]
fn beside_endless_effects() {
    others_progress_beside(|| async {
        loop {
            nbio(|| ()).await;
        }
    });
}

#[test]
fn beside_a_socket_that_is_always_ready() {
    others_progress_beside(|| async {
        let (at_its_end, _): (TcpStream, _) = connected().await;
        while at_its_end.read(&mut [0]).await.is_ok() {}
    });
}

#[test]
fn beside_sleeps_that_are_always_due() {
    others_progress_beside(|| async {
        loop {
            sleep(Duration::ZERO).await;
        }
    });
}

#[test]
fn beside_two_threads_that_keep_waking_each_other() {
    others_progress_beside(|| async {
        let (ping, pinged) = futures_channel::mpsc::unbounded();
        let (pong, mut ponged) = futures_channel::mpsc::unbounded();
        fork(pinged.map(move |()| pong.unbounded_send(())).count()).await;
        while ping.unbounded_send(()).is_ok() && ponged.next().await.is_some() {}
    });
}

#[test]
fn beside_an_endless_fork_loop() {
    others_progress_beside(|| async {
        loop {
            fork(yield_now()).await;
        }
    });
}

#[test]
fn forking_is_linear_while_all_the_children_keep_yielding() {
    const CHILDREN: usize = 50_000;
    for with_effects in [false, true] {
        let turns = Counter::default();
        let counter = turns.clone();
        one_worker().run(async move {
            for _ in 0..CHILDREN {
                if with_effects {
                    nbio(|| ()).await;
                }
                let counter = counter.clone();
                fork(yield_until(move || counter.add() == usize::MAX)).await;
            }
        });
        // A fixed budget of 64 would take 390 turns for each child.
        assert!(turns.get() < 12 * CHILDREN, "{} turns", turns.get());
    }
}

#[test]
fn many_endless_fork_loops_do_not_pile_up_children() {
    let (forked, ended) = (Counter::default(), Counter::default());
    one_worker().run(async move {
        for _ in 0..16 {
            let (forked, ended) = (forked.clone(), ended.clone());
            let forker = async move {
                loop {
                    let ended = ended.clone();
                    forked.add();
                    fork(async move { ended.add() }).await;
                }
            };
            fork(forker).await;
        }
        for _ in 0..100 {
            yield_now().await;
            assert!(forked.get() - ended.get() < 16 * 200);
        }
    });
}

#[test]
fn a_timeout_ends_a_future_that_never_waits() {
    on_each_policy(|| async {
        assert!(timeout(MS, yield_until(|| false)).await.is_err());
        let effects = async {
            loop {
                nbio(|| ()).await;
            }
        };
        assert!(timeout(MS, effects).await.is_err());
    });
}

#[test]
fn round_robin_gives_equal_turns_in_order() {
    let order = one_worker().run(async {
        let (log, order) = std::sync::mpsc::channel();
        let mut threads = Vec::new();
        for name in ['a', 'b', 'c'] {
            let log = log.clone();
            let thread = async move {
                for _ in 0..3 {
                    log.send(name).unwrap();
                    yield_now().await;
                }
            };
            threads.push(fork(thread).await);
        }
        threads.pop().unwrap().join().await.unwrap();
        String::from_iter(order.try_iter())
    });
    assert_eq!(order, "abcabcabc");
}
