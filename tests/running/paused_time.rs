use crate::{HOUR, one_worker, panic_message, watched};
use std::time::Duration;
use unspool::time::{now, sleep, timeout};
use unspool::{Handle, Runtime, blio, fork, yield_now};

#[test]
fn paused_time_jumps_exactly_but_not_past_a_job() {
    watched(|| {
        one_worker().block_on(async {
            Handle::current().unwrap().pause_time();
            let start = now();
            let slow = blio(|| std::thread::sleep(Duration::from_millis(20)));
            assert!(timeout(HOUR, slow).await.is_ok());
            assert!(timeout(HOUR, unspool::fs::read("Cargo.toml")).await.is_ok());
            assert_eq!(now(), start);
            unspool::join!(sleep(HOUR * 24), sleep(Duration::from_millis(7)));
            assert_eq!(now() - start, HOUR * 24);
        });
    });
}

#[test]
fn advancing_fires_what_is_due_and_resuming_goes_on_from_there() {
    watched(|| {
        one_worker().block_on(async {
            let handle = Handle::current().unwrap();
            handle.pause_time();
            let (start, due, later) = (now(), fork(sleep(HOUR)).await, fork(sleep(HOUR * 9)).await);
            yield_now().await;
            handle.advance_time(HOUR);
            yield_now().await;
            assert!(due.is_finished() && !later.is_finished() && handle.is_time_paused());
            handle.resume_time();
            sleep(Duration::from_millis(1)).await;
            assert!((HOUR..HOUR * 2).contains(&(now() - start)) && !handle.is_time_paused());
        });
    });
}

#[test]
fn several_workers_cannot_pause() {
    let runtime = Runtime::builder().workers(2).build().unwrap();
    assert!(panic_message(|| runtime.handle().pause_time()).contains("one worker"));
}
