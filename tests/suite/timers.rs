//! Timers on the real clock. Only what must hold however slow the machine is, is asserted.

use crate::support::*;
use std::future::pending;
use std::io::ErrorKind;
use std::time::{Duration, Instant};
use unspool::fork;
use unspool::time::{interval, sleep, sleep_until, timeout, timeout_at};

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
fn an_interval_needs_a_period() {
    assert!(panic_message(|| interval(Duration::ZERO)).contains("longer than zero"));
}
