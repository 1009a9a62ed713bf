//! Timers on the real clock. Only what must hold however slow the machine is, is asserted.

use crate::support::*;
use std::future::{pending, poll_fn};
use std::io::ErrorKind;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::time::{Duration, Instant};
use unspool::schedulers::workers::Workers;
use unspool::time::{interval, sleep, sleep_until, timeout, timeout_at};
use unspool::{Thread, fork};

#[test]
fn no_timer_fires_early() {
    on_each_backend(|| async {
        let start = Instant::now();
        let mut sleepers = Vec::new();
        for n in 0..500 {
            // Past 64 ms, so that some move between levels of the wheel.
            let deadline = start + Duration::from_micros(n * 7919 % 80_000);
            let sleeper = async move {
                sleep_until(deadline).await;
                Instant::now() >= deadline
            };
            sleepers.push(fork(sleeper).await);
        }
        for sleeper in sleepers {
            assert!(sleeper.join().await.unwrap());
        }
    });
}

#[test]
fn a_timeout_gives_the_value_or_says_that_time_is_up() {
    on_each_policy(|| async {
        assert_eq!(timeout(HOUR, sleep(MS)).await, Ok(()));
        assert_eq!(timeout(Duration::MAX, sleep(MS)).await, Ok(()));
        assert_eq!(timeout(Duration::ZERO, async { 1 }).await, Ok(1));
        assert!(timeout(MS, sleep(Duration::MAX)).await.is_err());
        let elapsed = timeout_at(Instant::now() - MS, pending::<()>()).await.unwrap_err();
        assert_eq!(std::io::Error::from(elapsed).kind(), ErrorKind::TimedOut);
    });
}

#[test]
fn a_sleep_can_be_reset() {
    on_each_policy(|| async {
        let mut nap = sleep(HOUR);
        start(&mut nap).await;
        sleep(MS).await;
        let deadline = Instant::now() + 2 * MS;
        nap.reset(deadline);
        nap.await;
        assert!(Instant::now() >= deadline);
    });
}

#[test]
fn a_sleep_follows_its_thread_to_another_runtime() {
    let mut nap = sleep(100 * MS);
    let began = Instant::now();
    let (nap,) = one_worker().run(async move {
        start(&mut nap).await;
        sleep(MS).await;
        (nap,)
    });
    must_end(|| one_worker().run(nap));
    assert!(began.elapsed() >= 100 * MS);
}

#[test]
fn a_wait_that_moves_to_other_workers_takes_no_timer_of_theirs() {
    let sleeper = |duration| {
        let mut workers = Workers::new().unwrap();
        let (thread, handle) = Thread::with_handle(sleep(duration));
        let node = workers.enter(|_| thread.force());
        (workers, node, handle)
    };
    // Both are the first timer of their wheel.
    let ((mut workers, own, handle), (_elsewhere, moved, _)) = (sleeper(20 * MS), sleeper(HOUR));
    workers.enter(|workers| {
        workers.answer(own);
        workers.answer(moved);
        must_end(|| {
            while !handle.is_finished() {
                let ready = Vec::from_iter(workers.poll(None).unwrap());
                ready.into_iter().for_each(|thread| workers.answer(thread.force()));
            }
        });
    });
}

#[test]
fn a_request_that_outlives_its_timer_takes_no_later_one() {
    // The wheel's serial numbers come round after 65,535 timers.
    for between in [0, 65_534] {
        let nap = Arc::new(Mutex::new(Some(sleep(HOUR))));
        let theirs = Arc::clone(&nap);
        let first = Thread::new(poll_fn(move |cx| {
            theirs.lock().unwrap().as_mut().map_or(Poll::Ready(()), |nap| Pin::new(nap).poll(cx))
        }));
        let (second, handle) = Thread::with_handle(async move {
            for _ in 0..between {
                start(&mut sleep(HOUR)).await;
            }
            sleep(20 * MS).await;
        });
        Workers::new().unwrap().enter(|workers| {
            let stale = first.force();
            *nap.lock().unwrap() = None;
            workers.answer(second.force());
            workers.answer(stale);
            must_end(|| {
                while !handle.is_finished() {
                    let ready = Vec::from_iter(workers.poll(None).unwrap());
                    ready.into_iter().for_each(|thread| workers.answer(thread.force()));
                }
            });
        });
    }
}

#[test]
fn a_tick_that_is_due_wins_a_select_that_always_has_another_way() {
    let ticks_won = one_worker().run(async {
        let mut ticks = interval(HOUR);
        (0..2).filter(|_| futures_util::FutureExt::now_or_never(ticks.tick()).is_some()).count()
    });
    assert_eq!(ticks_won, 1);
}

#[test]
fn an_interval_needs_a_period() {
    assert!(panic_message(|| interval(Duration::ZERO)).contains("longer than zero"));
}
