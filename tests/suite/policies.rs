//! Priorities, fair shares and shedding.

use crate::support::*;
use std::cell::Cell;
use std::sync::LazyLock;
use std::time::{Duration, Instant};
use unspool::schedulers::policies::*;
use unspool::trace::{Policy, Tag, Thread};
use unspool::{Runtime, fork, this_thread, yield_now};

fn tagged(tag: impl Tag) -> Thread {
    let mut thread = Thread::new(async {});
    thread.set_tag(tag);
    thread
}

#[test]
#[allow(clippy::async_yields_async, reason = "the handle is the value")]
fn urgent_threads_and_their_children_go_first_and_equals_take_turns() {
    let runtime = Runtime::builder().workers(1).policies(Prioritized::for_workers).build().unwrap();
    let log = runtime.run(async {
        let (log, mut threads) = (Log::default(), Vec::new());
        for (name, priority) in [("low", -1), ("a", 0), ("b", 0), ("high", 5)] {
            let log = log.clone();
            let parent = async move { fork(async move { log.add(name) }).await };
            threads.push(fork(parent).tagged(Priority(priority)).await);
        }
        for thread in threads {
            thread.join().await.unwrap().join().await.unwrap();
        }
        log.get()
    });
    assert_eq!(log, "high a b low");
}

#[test]
fn aging_gives_a_low_priority_its_stated_share_however_many_threads_it_has() {
    for (gap, crowd) in [(1, 1), (1, 1000), (3, 1000)] {
        let mut policy = Prioritized::default();
        (0..crowd).for_each(|_| policy.push(tagged(Priority(0))));
        policy.push(tagged(Priority(gap)));
        let mut turn = || {
            let thread = policy.pop().unwrap();
            (*thread.tag::<Priority>().unwrap(), policy.push(thread)).0
        };
        let round = [vec![Priority(gap); 16 * gap as usize], vec![Priority(0)]].concat();
        while turn() != Priority(0) {}
        for _ in 0..5 {
            assert_eq!(Vec::from_iter(round.iter().map(|_| turn())), round);
        }
    }
}

#[test]
fn a_thread_that_is_queued_behind_a_blocked_worker_is_taken_over() {
    for runtime in tag_policies(2) {
        must_end(|| {
            runtime.run(async {
                let (sender, receiver) = std::sync::mpsc::channel();
                fork(async move { sender.send(()) }).tagged(Color(1)).await;
                receiver.recv().unwrap();
            })
        });
    }
}

thread_local!(static ELAPSED: Cell<Duration> = const { Cell::new(Duration::ZERO) });

fn model_clock() -> Instant {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    *START + ELAPSED.get()
}

/// Gives each group's threads turns that take its `step`, for `span`, and returns each one's time.
fn share_out(policy: &mut FairShares, groups: &[(&Group, Duration)], span: Duration) -> Vec<f64> {
    let (end, mut used) = (ELAPSED.get() + span, vec![0.0; groups.len()]);
    while ELAPSED.get() < end {
        let thread = policy.pop().unwrap();
        let name = thread.tag::<Group>().unwrap().name();
        let index = groups.iter().position(|(group, _)| group.name() == name).unwrap();
        ELAPSED.set(ELAPSED.get() + groups[index].1);
        used[index] += groups[index].1.div_duration_f64(span);
        policy.push(thread);
        policy.end_turn();
    }
    used
}

#[test]
fn groups_get_time_by_weight_whatever_their_threads_and_steps() {
    let mut policy = FairShares::for_workers(1).remove(0).timed_by(model_clock);
    let (crowd, slow, heavy) =
        (Group::new("crowd", 100), Group::new("slow", 100), Group::new("heavy", 200));
    (0..1000).for_each(|_| policy.push(tagged(crowd.clone())));
    policy.push(tagged(slow.clone()));
    let groups = [(&crowd, MS / 10), (&slow, MS * 3), (&heavy, MS)];
    let is_near =
        |used: Vec<f64>, due: [f64; 3]| used.iter().zip(due).all(|(a, b)| (a - b).abs() < 0.02);
    assert!(is_near(share_out(&mut policy, &groups, MS * 5000), [0.5, 0.5, 0.0]));
    // A group that was idle has not saved up.
    policy.push(tagged(heavy.clone()));
    assert!(is_near(share_out(&mut policy, &groups, MS * 1000), [0.25, 0.25, 0.5]));
    assert!(panic_message(|| Group::new("none", 0)).contains("from 1 to 10,000"));
}

#[test]
fn a_group_that_waits_after_each_long_step_still_pays_for_it() {
    let mut policy = FairShares::for_workers(1).remove(0).timed_by(model_clock);
    let (steady, bursty) = (Group::new("steady", 100), Group::new("bursty", 100));
    policy.push(tagged(bursty.clone()));
    drop(policy.pop());
    policy.push(tagged(steady.clone()));
    ELAPSED.set(ELAPSED.get() + MS * 100);
    policy.end_turn();
    policy.push(tagged(bursty.clone()));
    assert_eq!(share_out(&mut policy, &[(&bursty, MS), (&steady, MS)], MS * 90)[0], 0.0);
}

#[test]
fn children_stay_in_their_group() {
    let runtime = Runtime::builder().policies(FairShares::for_workers).build().unwrap();
    let name = runtime.run(async {
        this_thread::set_tag(Group::new("mine", 1));
        fork(async { this_thread::tag::<Group>() }).await.join().await
    });
    assert_eq!(name.unwrap().unwrap().name(), "mine");
}

async fn burst(count: usize, work: impl Fn(usize) + Copy + Send + 'static) -> String {
    let mut threads = Vec::new();
    for index in 0..count {
        threads.push(fork(sheddable(async move { (work(index), 'w').1 }, async { '-' })).await);
    }
    let mut outcomes = String::new();
    for thread in threads {
        outcomes.push(thread.join().await.unwrap());
    }
    outcomes
}

#[test]
fn work_past_the_depth_is_shed_and_other_threads_do_not_count() {
    let limit = |policy| Shedding::new(policy).max_depth(3);
    Runtime::builder().workers(1).map_policy(limit).build().unwrap().run(async {
        for _ in 0..10 {
            fork(async {
                loop {
                    yield_now().await
                }
            })
            .await;
        }
        assert_eq!(burst(8, drop).await, "www-----");
        // Neither work that ran nor work that was cancelled in the queue keeps its place.
        let cancelled = fork_started(sheddable(async {}, async {})).await;
        cancelled.cancel();
        let _ = cancelled.join().await;
        assert_eq!(burst(4, drop).await, "www-");
        let ask = || sheddable(async { 'w' }, async { '-' });
        assert_eq!(unspool::join!(ask(), ask()), ('w', 'w'));
    });
    assert_eq!(unspool::run(burst(8, drop)), "wwwwwwww");
}

#[test]
fn work_that_has_waited_too_long_is_shed() {
    let run = |max_delay| {
        let limit = move |policy| Shedding::new(policy).max_delay(max_delay);
        let runtime = Runtime::builder().workers(1).map_policy(limit).build().unwrap();
        runtime.run(burst(3, |_| std::thread::sleep(MS * 30)))
    };
    assert!(run(MS * 20).matches('w').count() <= 1);
    assert_eq!(run(HOUR), "www");
}

#[test]
fn branches_that_keep_asking_are_judged_afresh_each_time() {
    let run = |max_depth| {
        let limit = move |policy| Shedding::new(policy).max_depth(max_depth).max_delay(HOUR);
        Runtime::builder().workers(1).map_policy(limit).build().unwrap().run(async {
            let rival = fork(sheddable(async {}, async {})).await;
            yield_now().await;
            let ask = async || {
                let mut outcomes = String::new();
                for _ in 0..3 {
                    outcomes.push(sheddable(async { 'w' }, async { '-' }).await);
                }
                outcomes
            };
            (unspool::join!(ask(), ask(), unspool::nbio(|| ())), rival).0
        })
    };
    assert_eq!(run(1), ("-ww".to_owned(), "-ww".to_owned(), ()));
    assert_eq!(run(0).0, "---");
}

#[test]
fn new_groups_do_not_starve_an_old_one_and_debt_stays_in_its_run() {
    let policy = || FairShares::for_workers(1).remove(0).timed_by(model_clock);
    let turn = |policy: &mut FairShares, time| {
        let thread = policy.pop().unwrap();
        ELAPSED.set(ELAPSED.get() + time);
        policy.end_turn();
        thread.tag::<Group>().unwrap().name() == "old"
    };
    let (old, mut first) = (Group::new("old", 100), policy());
    first.push(tagged(old.clone()));
    turn(&mut first, MS * 10);
    first.push(tagged(old.clone()));
    assert!(
        (0..100).any(|_| (first.push(tagged(Group::new("new", 100))), turn(&mut first, MS * 9)).1)
    );

    let mut second = policy();
    second.push(tagged(old));
    second.push(tagged(Group::new("new", 100)));
    assert!(turn(&mut second, MS));
}

#[test]
fn thefts_do_not_keep_a_pinned_thread_from_its_turn() {
    let mut policies = Prioritized::for_workers(2);
    policies[0].push(Thread::pinned(async {}).0);
    let turn = |turn: usize| {
        (0..2).for_each(|_| policies[0].push(tagged(Priority(1))));
        let _ = turn.is_multiple_of(10) && policies[1].steal(0);
        policies[0].pop().unwrap().pinned_to().is_some()
    };
    assert!((0..100).any(turn));
}
