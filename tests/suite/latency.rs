//! Who goes first beside busy threads: on the default policy, without tags, and across workers.

use std::cell::Cell;
use std::sync::LazyLock;
use std::task::Waker;
use std::time::{Duration, Instant};
use unspool::schedulers::policies::*;
use unspool::trace::{Policy, Tag, Thread, WorkerInfo};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Busy,
    Woken(usize),
}

/// The policies under test know nothing of it.
impl Tag for Kind {}

fn tagged(tag: impl Tag) -> Thread {
    let mut thread = Thread::new(async {});
    thread.set_tag(tag);
    thread
}

/// Gives a turn, after which a busy thread is ready again.
fn turn(policy: &mut impl Policy) -> Kind {
    let thread = policy.pop().unwrap();
    let kind = *thread.tag().unwrap();
    if kind == Kind::Busy {
        policy.push(thread);
    }
    policy.end_turn();
    kind
}

fn default_policy(workers: usize, busy: usize) -> WorkStealing {
    let mut policy = WorkStealing::for_workers(workers).remove(0);
    (0..busy).for_each(|_| policy.push(tagged(Kind::Busy)));
    policy
}

#[test]
fn by_default_threads_that_events_wake_go_ahead_in_order_except_on_one_worker() {
    for (workers, overtaken) in [(2, 0), (1, 200)] {
        let mut policy = default_policy(workers, 200);
        (0..10).for_each(|index| policy.push_after_event(tagged(Kind::Woken(index))));
        (0..overtaken).for_each(|_| assert_eq!(turn(&mut policy), Kind::Busy));
        (0..10).for_each(|index| assert_eq!(turn(&mut policy), Kind::Woken(index)));
    }
}

#[test]
fn by_default_neither_kind_gets_less_than_half_of_its_share_in_one_queue() {
    for (busy, woken) in [(1, 1000), (1000, 1), (100, 100), (3, 500)] {
        let (mut policy, mut busy_turns) = (default_policy(2, busy), 0);
        (0..woken).for_each(|index| policy.push_after_event(tagged(Kind::Woken(index))));
        let turns = 20 * (busy + woken);
        for _ in 0..turns {
            match turn(&mut policy) {
                Kind::Busy => busy_turns += 1,
                again => policy.push_after_event(tagged(again)),
            }
        }
        assert!(busy_turns >= 9 * busy && turns - busy_turns >= 10 * woken, "{busy}: {busy_turns}");
    }
}

#[test]
fn a_thief_takes_threads_that_events_have_woken() {
    let [mut victim, mut thief] = WorkStealing::for_workers(2).try_into().unwrap();
    victim.push_after_event(tagged(Kind::Woken(0)));
    assert!(thief.steal(0));
    assert_eq!((turn(&mut thief), victim.len()), (Kind::Woken(0), 0));
}

thread_local!(static ELAPSED: Cell<Duration> = const { Cell::new(Duration::ZERO) });

fn shortest_first() -> ShortestFirst {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    ShortestFirst::default().timed_by(|| *START + ELAPSED.get())
}

/// Gives a turn that takes as many microseconds as `step` says. Returns a thread that then waits.
fn timed_turn(policy: &mut ShortestFirst, step: impl Fn(Kind) -> u64) -> Option<Thread> {
    let mut thread = policy.pop().unwrap();
    let kind = *thread.tag().unwrap();
    ELAPSED.set(ELAPSED.get() + Duration::from_micros(step(kind)));
    let waiting = if kind == Kind::Busy {
        policy.push(thread);
        None
    } else {
        policy.before_wait(&mut thread);
        Some(thread)
    };
    policy.end_turn();
    waiting
}

#[test]
fn a_short_thread_goes_before_busy_ones_whether_their_steps_are_long_or_tiny() {
    for busy_step in [1, 100, 5000] {
        let (mut policy, step) =
            (shortest_first(), |kind| if kind == Kind::Busy { busy_step } else { 5 });
        (0..50).for_each(|_| policy.push(tagged(Kind::Busy)));
        (0..5000).for_each(|_| assert!(timed_turn(&mut policy, step).is_none()));
        let mut short = tagged(Kind::Woken(0));
        for _ in 0..20 {
            policy.push(short);
            short = timed_turn(&mut policy, step).expect("a busy thread went first");
            (0..30).for_each(|_| assert!(timed_turn(&mut policy, step).is_none()));
        }
    }
}

#[test]
fn it_learns_from_steps_that_end_in_a_wait_and_unlearns() {
    let mut policy = shortest_first();
    let mut threads = Vec::from_iter((0..2).map(|index| tagged(Kind::Woken(index))));
    for long in [0, 1, 0] {
        let step = |kind| if kind == Kind::Woken(long) { 3000 } else { 5 };
        for _ in 0..12 {
            // The long one is always queued first.
            threads.sort_by_key(|thread| thread.tag() != Some(&Kind::Woken(long)));
            threads.drain(..).for_each(|thread| policy.push(thread));
            threads.extend((0..2).filter_map(|_| timed_turn(&mut policy, step)));
        }
        assert_eq!(threads[1].tag(), Some(&Kind::Woken(long)));
    }
}

#[test]
fn one_very_long_step_of_a_new_thread_is_not_held_against_the_short_ones() {
    let mut policy = shortest_first();
    let step = |kind| match kind {
        Kind::Busy => 100,
        Kind::Woken(0) => 1_000_000,
        Kind::Woken(_) => 5,
    };
    (0..10).for_each(|_| policy.push(tagged(Kind::Busy)));
    (0..500).for_each(|_| assert!(timed_turn(&mut policy, step).is_none()));
    for index in [0, 1] {
        policy.push(tagged(Kind::Woken(index)));
        assert!((0..2).any(|_| timed_turn(&mut policy, step).is_some()));
    }
}

#[test]
fn a_rare_long_burst_is_forgiven_and_every_other_one_is_not() {
    for (period, stays_short) in [(5, true), (2, false)] {
        let (mut policy, mut thread) = (shortest_first(), tagged(Kind::Woken(0)));
        for burst in 1..=10 * period {
            policy.push(thread);
            let step = |_| if burst % period == 0 { 4000 } else { 10 };
            thread = timed_turn(&mut policy, step).unwrap();
        }
        policy.push(thread);
        assert_eq!(policy.urgency() == Some((0, 1)), stays_short);
    }
}

#[test]
fn long_threads_keep_a_share_under_a_flood_of_short_ones() {
    let (mut policy, busy_time) = (shortest_first(), Cell::new(0));
    let step = |kind| match kind {
        Kind::Busy => {
            busy_time.set(busy_time.get() + 3000);
            3000
        }
        Kind::Woken(_) => 10,
    };
    (0..10).for_each(|_| policy.push(tagged(Kind::Busy)));
    (0..100).for_each(|index| policy.push(tagged(Kind::Woken(index))));
    let start = ELAPSED.get();
    while ELAPSED.get() - start < Duration::from_secs(3) {
        timed_turn(&mut policy, step).into_iter().for_each(|thread| policy.push(thread));
    }
    let share = busy_time.get() as f64 / 3e6;
    assert!((0.05..0.08).contains(&share), "{share}");
}

fn started<P: Policy>(mut policies: Vec<P>) -> Vec<P> {
    let count = policies.len();
    for (index, policy) in policies.iter_mut().enumerate() {
        policy.start(&WorkerInfo::new(index, count, Waker::noop().clone()));
    }
    policies
}

#[test]
fn every_worker_runs_urgent_threads_when_one_has_them_all_and_none_starves() {
    for workers in [2, 3, 5] {
        let mut policies = started(Prioritized::for_workers(workers));
        (0..20).for_each(|_| policies[0].push(tagged(Priority(1))));
        for policy in &mut policies[1..] {
            (0..20).for_each(|_| policy.push(tagged(Priority(0))));
        }
        let mut running: Vec<_> = policies.iter_mut().map(|policy| policy.pop()).collect();
        let mut low_turns = vec![0; workers];
        for _ in 0..1700 {
            for (index, policy) in policies.iter_mut().enumerate() {
                running[index] = policy.exchange(running[index].take().unwrap());
                let priority = running[index].as_ref().unwrap().tag::<Priority>();
                low_turns[index] += usize::from(priority == Some(&Priority(0)));
            }
        }
        assert!(low_turns[1..].iter().all(|turns| (95..110).contains(turns)), "{low_turns:?}");
    }
}

#[test]
fn equally_urgent_threads_get_equal_turns_wherever_they_start() {
    for workers in [2, 4] {
        let mut policies = started(Prioritized::for_workers(workers));
        (0..20).for_each(|_| policies[0].push(tagged(Priority(1))));
        policies.iter_mut().for_each(|policy| policy.push(tagged(Priority(0))));
        let mut running: Vec<_> = policies.iter_mut().map(|policy| policy.pop()).collect();
        let mut turns = std::collections::BTreeMap::new();
        for round in 0..30_000 {
            for (index, policy) in policies.iter_mut().enumerate() {
                let thread = policy.exchange(running[index].take().unwrap()).unwrap();
                if round >= 10_000 && thread.tag() == Some(&Priority(1)) {
                    *turns.entry(thread.id()).or_insert(0) += 1;
                }
                running[index] = Some(thread);
            }
        }
        let (least, most) = (turns.values().min().unwrap(), turns.values().max().unwrap());
        assert!(turns.len() == 20 && most * 2 < least * 3, "{turns:?}");
    }
}

#[test]
fn an_urgent_thread_that_is_pinned_is_left_to_its_worker_and_goes_first_there() {
    let mut policies = started(Prioritized::for_workers(2));
    let (mut pinned, _handle) = Thread::pinned(async {});
    pinned.set_tag(Priority(9));
    policies[0].push(tagged(Priority(5)));
    policies[0].push(pinned);
    policies[0].push(tagged(Priority(0)));
    policies[1].push(tagged(Priority(0)));
    assert_eq!(policies[1].pop().unwrap().tag(), Some(&Priority(5)));
    assert_eq!(policies[0].pop().unwrap().tag(), Some(&Priority(9)));
}
