//! Futures that change hands: between threads, between runtimes, and through a cancellation.

use crate::support::{HOUR, Log, MS, connected, must_end, on_each_network, one_worker, start};
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt, stream};
use std::future::{pending, poll_fn};
use std::pin::{Pin, pin};
use std::sync::{Arc, Mutex};
use std::task::Poll;
use unspool::cancel::shield;
use unspool::exception::finally;
use unspool::sync::channel;
use unspool::time::{now, sleep, timeout};
use unspool::{Thread, Trace, attach, detach, fork, yield_now};

#[test]
fn futures_that_were_polled_finish_in_the_threads_that_they_are_forked_into() {
    on_each_network(|| async {
        let (near, far) = connected().await;
        let mut read = Box::pin(async move { far.read_exact(&mut [0]).await.unwrap() });
        let mut nap = sleep(20 * MS);
        start(&mut read).await;
        let _ = futures_util::poll!(&mut nap);
        let (read, nap) = (fork(read).now(), fork(nap).now());
        nap.join().await.unwrap();
        near.write_all(b"x").await.unwrap();
        read.join().await.unwrap();
    });
}

#[test]
fn a_set_that_a_thread_returns_goes_on_in_its_joiner() {
    on_each_network(|| async {
        let (near, far) = connected().await;
        let opener = fork(async move {
            let read = async move { far.read_exact(&mut [0]).await.unwrap() };
            let mut set = FuturesUnordered::from_iter([read.boxed(), sleep(MS).boxed()]);
            let _ = set.next().now_or_never();
            set
        });
        let set = opener.await.join().await.unwrap();
        near.write_all(b"x").await.unwrap();
        set.count().await;
    });
}

#[test]
fn a_set_goes_on_in_another_runtime_after_its_own_has_stopped() {
    let set = one_worker().run(async {
        let mut set = FuturesUnordered::from_iter([sleep(200 * MS)]);
        let _ = futures_util::poll!(set.next());
        yield_now().await;
        set
    });
    must_end(|| one_worker().run(set.count()));
}

#[test]
fn a_reset_wakes_whoever_waits_at_the_new_deadline() {
    on_each_network(|| async {
        let timer = Arc::new(Mutex::new(sleep(HOUR)));
        let shared = Arc::clone(&timer);
        let wait = poll_fn(move |cx| Pin::new(&mut *shared.lock().unwrap()).poll(cx));
        let waiter = crate::support::fork_started(wait).await;
        timer.lock().unwrap().reset(now() + MS);
        waiter.join().await.unwrap();

        let (mut own, mut polls) = (sleep(HOUR), 0);
        poll_fn(|cx| {
            polls += 1;
            let poll = Pin::new(&mut own).poll(cx);
            if polls == 1 {
                own.reset(now() + MS);
            }
            poll
        })
        .await;
    });
}

#[test]
fn many_polls_of_many_sleeps_in_one_step_make_one_request_each_in_order() {
    let mut workers = unspool::schedulers::workers::Workers::new().unwrap();
    let thread = Thread::new(async {
        let mut sleeps: Vec<_> = (1..=100).map(|hours| sleep(hours * HOUR)).collect();
        poll_fn(|cx| {
            for _ in 0..50 {
                assert!(sleeps.iter_mut().all(|it| Pin::new(it).poll(cx).is_pending()));
                drop(sleeps.remove(sleeps.len() / 5));
            }
            Poll::<()>::Pending
        })
        .await;
    });
    let Trace::Wait(wait, _thread) = workers.enter(|_| thread.force()) else { panic!() };
    let deadline = |request: &_| match request {
        unspool::trace::Request::Deadline(request) => request.deadline(),
        other => panic!("{other:?}"),
    };
    assert_eq!(wait.requests().len(), 50);
    assert!(wait.requests().iter().map(deadline).is_sorted());
}

#[test]
fn a_future_that_is_lent_through_an_async_block_survives_the_timeout() {
    on_each_network(|| async {
        let (log, (open, gate)) = (Log::default(), channel(1));
        let mut work = pin!(finally(gate.recv(), log.add_later("clean")));
        let mut guarded = pin!(shield(pending::<()>()));
        assert!(timeout(MS, async { work.as_mut().await }).await.is_err());
        assert!(timeout(MS, async { guarded.as_mut().await }).await.is_err());
        log.add("late");
        open.send(7).await.unwrap();
        assert_eq!((work.await, log.get().as_str()), (Ok(7), "late clean"));
    });
}

#[test]
fn a_set_that_is_polled_beside_a_clean_up_loses_nothing() {
    on_each_network(|| async {
        let (sender, receiver) = channel(1);
        let receiver = receiver.clone();
        let child = fork(async move { receiver.recv().await.unwrap() }).await;
        let (other_sender, other_receiver) = channel(1);
        let mut set = FuturesUnordered::from_iter([
            child.join().map(Result::unwrap).boxed(),
            other_receiver.recv().map(Result::unwrap).boxed(),
        ]);
        let work = finally(pending::<()>(), async {
            sender.send(1).await.unwrap();
            other_sender.send(2).await.unwrap();
            sleep(5 * MS).await;
        });
        let either = async {
            tokio::select! { biased; () = work => None, item = set.next() => item }
        };
        assert!(timeout(MS, either).await.is_err());
        assert_eq!(set.fold(0, async |sum, item| sum + item).await, 3);
    });
}

#[test]
fn each_item_of_a_buffered_stream_can_detach_and_attach() {
    for width in 1..8 {
        let worker = std::thread::current().id();
        let job = move |_| async move {
            detach().await;
            assert_ne!(std::thread::current().id(), worker);
            attach().await;
        };
        must_end(|| {
            one_worker().run(async move {
                assert_eq!(stream::iter(0..9).map(job).buffer_unordered(width).count().await, 9);
                assert_eq!(std::thread::current().id(), worker);
            })
        });
    }
}

#[test]
fn a_detach_that_is_dropped_in_its_step_moves_nothing() {
    let worker = std::thread::current().id();
    one_worker().run(async move {
        assert!(detach().now_or_never().is_none());
        yield_now().await;
        assert_eq!(std::thread::current().id(), worker);
    });
}

#[test]
fn an_arm_of_a_foreign_join_does_not_keep_a_clean_up_beside_it_waiting() {
    on_each_network(|| async {
        let lock = unspool::sync::Mutex::new(());
        let clean_up = || finally(pending::<()>(), async { drop(lock.lock().await) });
        let holder = async {
            let _guard = lock.lock().await;
            sleep(20 * MS).await;
        };
        assert!(timeout(MS, futures_util::future::join(holder, clean_up())).await.is_err());

        let guard = lock.lock().await;
        let release = finally(pending::<()>(), async { drop(guard) });
        let arms = futures_util::future::join3(lock.lock(), release, clean_up());
        assert!(timeout(MS, arms).await.is_err());

        let (sender, receiver) = channel(1);
        sender.send("first").await.unwrap();
        let goodbye = finally(pending::<()>(), async {
            receiver.recv().await.unwrap();
            sender.send("goodbye").await.unwrap();
        });
        assert!(
            timeout(MS, futures_util::future::join(sender.send("late"), goodbye)).await.is_err()
        );
        assert_eq!(receiver.try_recv(), Ok("goodbye"));
    });
}

#[test]
fn a_detached_step_can_block_until_its_child_is_done() {
    let blocks = async {
        detach().await;
        fork(async { 4 }).now().join_blocking().unwrap()
    };
    assert_eq!(must_end(|| one_worker().run(blocks)), 4);
}
