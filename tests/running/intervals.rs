use futures_util::StreamExt;
use std::time::Duration;
use unspool::schedulers::sim::Simulation;
use unspool::time::{Interval, MissedTickBehavior, interval, now, sleep, timeout};

const SECOND: Duration = Duration::from_secs(1);

/// When four ticks were due and were taken, in seconds, after a first one, `pause` and `change`.
fn ticks(pause: Duration, change: fn(Interval) -> Interval) -> Vec<(u64, u64)> {
    Simulation::new(0).run(async move {
        let (start, mut ticks) = (now(), interval(SECOND * 10));
        ticks.tick().await;
        sleep(pause).await;
        let seconds = move |due: std::time::Instant| (due - start).as_secs();
        change(ticks).take(4).map(move |due| (seconds(due), seconds(now()))).collect().await
    })
}

/// A function that does `$call` to an interval.
macro_rules! with {
    ($($call:tt)*) => {
        |mut ticks| {
            ticks.$($call)*;
            ticks
        }
    };
}

#[test]
fn missed_ticks_follow_the_behaviour() {
    use MissedTickBehavior::{Delay, Skip};
    let late = SECOND * 35;
    assert_eq!(ticks(late, |it| it), [(10, 35), (20, 35), (30, 35), (40, 40)]);
    let delayed = ticks(late, with!(set_missed_tick_behavior(Delay)));
    assert_eq!(delayed, [(10, 35), (45, 45), (55, 55), (65, 65)]);
    let skipped = ticks(late, with!(set_missed_tick_behavior(Skip)));
    assert_eq!(skipped, [(10, 35), (40, 40), (50, 50), (60, 60)]);
    assert_eq!(ticks(late, Interval::skip_missed), [(30, 35), (40, 40), (50, 50), (60, 60)]);
}

#[test]
fn a_tick_that_is_barely_late_delays_no_other() {
    Simulation::new(0).run(async {
        let mut ticks = interval(SECOND);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let first = ticks.tick().await;
        sleep(SECOND + Duration::from_millis(2)).await;
        ticks.tick().await;
        assert_eq!(ticks.tick().await - first, SECOND * 2);
    });
}

#[test]
fn a_reset_moves_all_later_ticks() {
    let next = |change| ticks(SECOND * 3, change).iter().map(|it| it.1).collect::<Vec<_>>();
    assert_eq!(next(with!(reset())), [13, 23, 33, 43]);
    assert_eq!(next(with!(reset_immediately())), [3, 13, 23, 33]);
    assert_eq!(next(with!(reset_after(SECOND))), [4, 14, 24, 34]);
    assert_eq!(next(with!(reset_at(now() + SECOND * 20))), [23, 33, 43, 53]);
}

#[test]
fn a_sleep_tells_its_deadline_and_a_timeout_gives_its_future_back() {
    Simulation::new(0).run(async {
        let (deadline, mut nap) = (now() + SECOND, sleep(SECOND));
        assert!(nap.deadline() == deadline && !nap.is_elapsed());
        let mut limited = timeout(SECOND / 2, &mut nap);
        assert!((&mut limited).await.is_err() && limited.get_ref().deadline() == deadline);
        limited.into_inner().await;
        assert!(nap.deadline() == deadline && nap.is_elapsed());
    });
}
