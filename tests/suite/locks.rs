//! Mutexes, read-write locks, semaphores, condition variables and barriers.

use crate::support::*;
use std::sync::Arc;
use std::task::Poll;
use unspool::sync::{Barrier, Condvar, Mutex, RwLock, RwLockWriteGuard, Semaphore};
use unspool::time::{sleep, timeout};
use unspool::{fork, yield_now};

async fn run_threads<F: Future<Output = ()> + Send + 'static>(
    count: usize,
    body: impl Fn(usize) -> F,
) {
    let mut threads = Vec::new();
    for index in 0..count {
        threads.push(fork(body(index)).await);
    }
    for thread in threads {
        thread.join().await.unwrap();
    }
}

#[test]
fn a_mutex_excludes_across_waits() {
    on_each_policy(|| async {
        let count = Arc::new(Mutex::new(0));
        let add = async |count: Arc<Mutex<u32>>| {
            for _ in 0..200 {
                let mut count = Arc::clone(&count).lock_owned().await;
                let seen = *count;
                yield_now().await;
                *count = seen + 1;
            }
        };
        run_threads(20, |_| add(count.clone())).await;
        assert_eq!(*count.try_lock().unwrap(), 4000);
    });
}

#[test]
fn a_mutex_goes_to_its_waiters_in_order_and_never_to_a_newcomer() {
    let mutex = Mutex::new(());
    let mut guard = mutex.try_lock();
    let mut waiters = [(); 4].map(|()| mutex.lock());
    waiters.iter_mut().for_each(|waiter| assert!(poll_once(waiter).is_pending()));
    for next in 0..4 {
        drop(guard.take());
        assert!(mutex.try_lock().is_none());
        waiters[next + 1..].iter_mut().for_each(|later| assert!(poll_once(later).is_pending()));
        let Poll::Ready(next) = poll_once(&mut waiters[next]) else { panic!() };
        guard = Some(next);
    }
}

#[test]
fn a_waiter_that_timed_out_does_not_keep_the_mutex_from_the_next() {
    on_each_policy(|| async {
        let mutex = Arc::new(Mutex::new(0));
        let held = mutex.lock().await;
        let theirs = mutex.clone();
        let timed_out = fork(async move { timeout(MS, theirs.lock()).await.is_err() }).await;
        assert!(timed_out.join().await.unwrap());
        drop(held);
        fork(mutex.lock_owned()).await.join().await.map(drop).unwrap();
    });
}

#[test]
fn a_waiter_that_is_dropped_after_its_grant_passes_it_on() {
    let semaphore = Semaphore::new(0);
    let (mut first, mut second) = (semaphore.acquire_many(2), semaphore.acquire_many(2));
    assert!(poll_once(&mut first).is_pending() && poll_once(&mut second).is_pending());
    semaphore.add_permits(3);
    assert!(poll_once(&mut second).is_pending());
    drop(first);
    assert!(poll_once(&mut second).is_ready());
    assert_eq!(semaphore.available_permits(), 3);
}

#[test]
fn a_large_request_holds_up_small_ones_until_it_leaves() {
    let semaphore = Semaphore::new(2);
    let (mut large, mut small) = (semaphore.acquire_many(3), semaphore.acquire());
    assert!(poll_once(&mut large).is_pending() && poll_once(&mut small).is_pending());
    assert!(semaphore.try_acquire().is_none());
    drop(large);
    let Poll::Ready(permit) = poll_once(&mut small) else { panic!() };
    permit.forget();
    assert!(semaphore.try_acquire().is_some() && semaphore.try_acquire_many(2).is_none());
    assert!(panic_message(|| semaphore.add_permits(usize::MAX)).contains("MAX_PERMITS"));
}

#[test]
fn readers_enter_together_and_never_pass_a_waiting_writer() {
    let lock = RwLock::new(0);
    let readers = (lock.try_read().unwrap(), lock.try_read().unwrap());
    let (mut writer, mut late) = (lock.write(), [lock.read(), lock.read()]);
    assert!(poll_once(&mut writer).is_pending());
    late.iter_mut().for_each(|reader| assert!(poll_once(reader).is_pending()));
    drop(readers);
    let Poll::Ready(mut written) = poll_once(&mut writer) else { panic!() };
    assert!(poll_once(&mut late[0]).is_pending());
    *written = 1;
    let reading = RwLockWriteGuard::downgrade(written);
    let late = late.each_mut().map(poll_once);
    assert!(late.iter().all(|reader| matches!(reader, Poll::Ready(value) if **value == 1)));
    assert!(lock.try_write().is_none());
    drop((reading, late));
    assert!(lock.try_write().is_some());
}

#[test]
fn a_loop_over_a_free_lock_lets_others_run() {
    must_end(|| {
        one_worker().run(async {
            let flag = Arc::new(Mutex::new(false));
            let theirs = flag.clone();
            fork(async move { *(sleep(MS).await, theirs.lock().await).1 = true }).await;
            while !*flag.lock().await {}
        })
    });
}

#[test]
fn a_condition_variable_takes_threads_in_turns() {
    on_each_policy(|| async {
        let shared = Arc::new((Mutex::new(0), Condvar::new()));
        let play = async |shared: Arc<(Mutex<usize>, Condvar)>, seat| {
            let (turn, changed) = &*shared;
            for _ in 0..100 {
                *changed.wait_while(turn.lock().await, |turn| *turn % 5 != seat).await += 1;
                changed.notify_all();
            }
        };
        run_threads(5, |seat| play(shared.clone(), seat)).await;
        assert_eq!(*shared.0.lock().await, 500);
    });
}

#[test]
fn a_notification_for_a_waiter_that_is_cancelled_goes_to_the_next() {
    let (mutex, changed) = (Mutex::new(()), Condvar::new());
    let mut waiters = [(); 3].map(|()| {
        let mut waiter = Box::pin(changed.wait(mutex.try_lock().unwrap()));
        assert!(poll_once(&mut waiter).is_pending());
        Some(waiter)
    });
    let held = mutex.try_lock().unwrap();
    changed.notify_one();
    assert!(poll_once(waiters[0].as_mut().unwrap()).is_pending(), "it waits for the mutex");
    waiters[0] = None;
    drop(held);
    assert!(poll_once(waiters[1].as_mut().unwrap()).is_ready());
    assert!(poll_once(waiters[2].as_mut().unwrap()).is_pending());
}

#[test]
fn a_condition_variable_interrupts_a_sleep_or_a_read_and_no_byte_is_lost() {
    on_each_backend(|| async {
        let (alarm, (socket, peer)) = (Condvar::new(), connected().await);
        let ring = async {
            yield_now().await;
            alarm.notify_all();
        };
        let (nap, read, ()) = unspool::join!(
            alarm.interruptible(sleep(HOUR)),
            alarm.interruptible(socket.receive()),
            ring
        );
        assert!(nap.is_err() && read.is_err());
        peer.write_all(b"x").await.unwrap();
        assert_eq!(&*alarm.interruptible(socket.receive()).await.unwrap().unwrap(), b"x");
        let ready = alarm.interruptible(unspool::nbio(|| 1));
        alarm.notify_all();
        assert_eq!(ready.await, Ok(1));
    });
}

#[test]
fn a_timed_wait_says_whether_it_was_notified() {
    unspool::run(async {
        let (mutex, changed) = (Mutex::new(()), Condvar::new());
        let (guard, outcome) = changed.wait_timeout(mutex.lock().await, MS).await;
        assert!(outcome.is_err());
        let notify = async { changed.notify_one() };
        assert!(unspool::join!(changed.wait_timeout(guard, HOUR), notify).0.1.is_ok());
    });
}

#[test]
fn a_barrier_keeps_rounds_apart_and_has_one_leader_in_each() {
    on_each_policy(|| async {
        let (barrier, arrived, leaders) =
            (Arc::new(Barrier::new(7)), Counter::default(), Counter::default());
        let meet = async |barrier: Arc<Barrier>, arrived: Counter, leaders: Counter| {
            for round in 1..=100 {
                arrived.add();
                barrier.wait().await.then(|| leaders.add());
                assert!((round * 7..(round + 1) * 7).contains(&arrived.get()));
            }
        };
        run_threads(7, |_| meet(barrier.clone(), arrived.clone(), leaders.clone())).await;
        assert_eq!(leaders.get(), 100);
    });
}

#[test]
fn a_cancelled_arrival_does_not_count() {
    let barrier = Barrier::new(2);
    assert!(poll_once(&mut barrier.wait()).is_pending());
    let mut second = barrier.wait();
    assert!(poll_once(&mut second).is_pending());
    assert_eq!(poll_once(&mut barrier.wait()), Poll::Ready(true));
    drop(second);
    assert!(poll_once(&mut barrier.wait()).is_pending());
}
