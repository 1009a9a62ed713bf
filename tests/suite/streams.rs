//! Generators, flow control and wide loops.

use crate::support::*;
use futures_util::StreamExt;
use std::future::pending;
use std::pin::pin;
use std::task::Poll;
use unspool::cancel::Token;
use unspool::exception::{catch, finally, throw};
use unspool::stream::{self, Bytes, Window, next};
use unspool::sync::{Barrier, channel};
use unspool::time::{sleep, timeout};
use unspool::yield_now;

#[test]
fn a_pull_generator_runs_only_on_demand_and_survives_a_timeout() {
    on_each_policy(|| async {
        let ((sender, receiver), log) = (channel(1), Log::default());
        let mut numbers = pin!(stream::pull(async |mut out| {
            log.add("started");
            out.give(1).await;
            log.add("resumed");
            out.give(finally(receiver.recv(), yield_now()).await.unwrap()).await;
        }));
        assert_eq!(log.get(), "");
        assert_eq!((next(&mut numbers).await, log.get()), (Some(1), "started".to_owned()));
        assert!(timeout(MS, async { next(&mut numbers).await }).await.is_err());
        sender.send(2).await.unwrap();
        assert_eq!(numbers.as_mut().collect::<Vec<_>>().await, [2]);
        assert_eq!(next(&mut numbers).await, None);
    });
}

#[test]
fn a_pull_generator_may_give_from_under_another_waker() {
    on_each_policy(|| async {
        let numbers = stream::pull(async |mut out| {
            let give = async move {
                for number in 0..100 {
                    out.give(number).await;
                }
            };
            unspool::fork(give).await.join().await.unwrap();
        });
        assert_eq!(numbers.collect::<Vec<_>>().await, Vec::from_iter(0..100));
    });
}

#[test]
fn a_push_generator_stays_within_its_window() {
    on_each_policy(|| async {
        for size in [0, 1, 2, 16] {
            let pushed = Counter::default();
            let theirs = pushed.clone();
            let numbers = stream::push(Window::items(size), async move |mut out| {
                for number in 0..500 {
                    out.push(number).await.unwrap();
                    theirs.add();
                }
            });
            let mut numbers = numbers.await;
            yield_until(|| pushed.get() == size.max(1)).await;
            for expected in 0..500 {
                assert!(pushed.get() <= expected + size.max(1));
                assert_eq!(next(&mut numbers).await, Some(expected));
            }
            assert_eq!(next(&mut numbers).await, None);
        }
    });
}

#[test]
fn a_full_window_wakes_its_producer_only_when_half_is_free() {
    one_worker().run(async {
        let ((mut producer, mut consumer), polls) =
            (stream::pipe(Window::items(8)), Counter::default());
        let mut fill = Box::pin(async move { while producer.push(()).await.is_ok() {} });
        let counted = polls.clone();
        fork_started(std::future::poll_fn(move |cx| (counted.add(), fill.as_mut().poll(cx)).1))
            .await;
        for consumed in 1..=40 {
            next(&mut consumer).await;
            yield_now().await;
            assert_eq!(polls.get(), 1 + consumed / 4);
        }
    });
}

#[test]
fn a_byte_window_counts_bytes_and_copies_none() {
    let whole = Bytes::from(numbered(100));
    let (mut producer, mut consumer) = stream::pipe(Window::bytes(10));
    assert!(
        producer.try_push(whole.slice(..4)).is_ok()
            && producer.try_push(whole.slice(4..10)).is_ok()
    );
    assert!(producer.try_push(Bytes::new()).is_err());
    let Poll::Ready(Some(batch)) = poll_once(&mut consumer.next_batch()) else { panic!() };
    assert_eq!((batch.len(), batch[1].as_ptr()), (2, whole[4..].as_ptr()));
    assert!(producer.try_push(whole.clone()).is_ok(), "one that is too large passes alone");
    assert!(producer.try_push(whole.slice(..1)).is_err());
    drop(consumer);
    assert!(matches!(poll_once(&mut producer.push(whole)), Poll::Ready(Err(_))));

    unspool::run(async {
        let (socket, peer) = connected().await;
        peer.write_all(b"x").await.unwrap();
        let received = socket.receive().await.unwrap();
        let address = received.as_ptr();
        assert_eq!(Bytes::from(received).as_ptr(), address);
    });
}

#[test]
fn what_a_generator_throws_reaches_the_consumer_after_its_items() {
    on_each_policy(|| async {
        let mut pushed = stream::push(Window::items(4), async |mut out| {
            out.push(1).await.unwrap();
            drop(out);
            sleep(MS).await;
            throw("pushed").await
        })
        .await;
        assert_eq!(next(&mut pushed).await, Some(1));
        assert_eq!(catch(next(&mut pushed)).await.unwrap_err().to_string(), "pushed");
        let mut pulled = pin!(stream::pull::<u8, _>(async |_| throw("pulled").await));
        assert_eq!(catch(next(&mut pulled)).await.unwrap_err().to_string(), "pulled");
        assert_eq!((next(&mut pushed).await, next(&mut pulled).await), (None, None));
    });
}

#[test]
fn a_push_generator_is_cancelled_by_its_stream_alone() {
    on_each_policy(|| async {
        let ((clean, is_clean), token) = (channel(0), Token::new());
        let numbers = stream::push(Window::items(1), async move |mut out| {
            let count = async {
                for number in 0..3 {
                    out.push(number).await.unwrap();
                }
                pending().await
            };
            finally(count, async { clean.send(()).await.unwrap() }).await
        });
        let numbers = token.run(numbers).await.unwrap();
        token.cancel();
        assert_eq!(numbers.take(3).collect::<Vec<_>>().await, [0, 1, 2]);
        is_clean.recv().await.unwrap();
    });
}

#[test]
fn a_wide_loop_keeps_exactly_its_width_outstanding() {
    on_each_policy(|| async {
        let (barrier, taken, ended) =
            (std::sync::Arc::new(Barrier::new(5)), Counter::default(), Counter::default());
        let items = stream::iter((0..200).inspect(|_| assert!(taken.add() < ended.get() + 5)));
        let outcome = stream::for_each(5, items, |_| {
            let (barrier, ended) = (barrier.clone(), ended.clone());
            async move {
                barrier.wait().await;
                ended.add();
                Ok::<_, ()>(())
            }
        });
        assert_eq!((outcome.await, ended.get()), (Ok(()), 200));
    });
}

#[test]
fn a_wide_loop_stops_at_its_first_error() {
    on_each_policy(|| async {
        let (started, dropped) = (Counter::default(), Counter::default());
        let outcome = stream::for_each(4, stream::iter(0..), |number| {
            let local = (started.add(), dropped.on_drop());
            async move {
                let _local = local;
                if number == 3 { Err(number) } else { pending().await }
            }
        });
        assert_eq!((outcome.await, started.get(), dropped.get()), (Err(3), 4, 4));
    });
}

#[test]
fn an_iteration_that_exits_makes_room() {
    let exits = async |_| unspool::exit::<Result<(), ()>>().await;
    assert_eq!(must_end(|| unspool::run(stream::for_each(2, stream::iter(0..9), exits))), Ok(()));
}
