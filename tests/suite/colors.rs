//! Colours.

use crate::support::*;
use std::future::pending;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use unspool::schedulers::policies::{Color, ColorCell, Colored, Priority};
use unspool::time::{sleep, timeout};
use unspool::trace::{Policy, Thread, Trace};
use unspool::{Runtime, fork, fork_local, yield_now};

fn colored(workers: usize) -> Runtime {
    Runtime::builder().workers(workers).policies(Colored::for_workers).build().unwrap()
}

/// Fails if another step of this colour runs meanwhile.
fn occupy(color: Color) {
    static IS_RUNNING: [AtomicBool; 4] = [const { AtomicBool::new(false) }; 4];
    assert_eq!(Color::current(), color);
    assert!(!IS_RUNNING[color.0 as usize].swap(true, SeqCst), "{color:?} overlaps");
    std::thread::yield_now();
    IS_RUNNING[color.0 as usize].store(false, SeqCst);
}

#[test]
fn steps_of_one_colour_never_overlap_through_hops_waits_and_pinning() {
    async fn roam(own: Color, shared: Arc<[ColorCell<u32>; 2]>) {
        for round in 0..60 {
            occupy(own);
            let add = |index: usize| {
                let cell = &shared[index];
                cell.with(move |count| (occupy(cell.color()), *count += 1).1)
            };
            match round % 4 {
                0 => add(0).await,
                1 => drop(unspool::join!(add(0), add(1), unspool::nbio(|| ()))),
                2 => Color(1).run(async { (add(1).await, occupy(Color(1))).1 }).await,
                _ => sleep(MS / 10).await,
            }
        }
    }

    must_end(|| {
        colored(3).run(async {
            let shared = Arc::new([0, 3].map(|color| ColorCell::new(Color(color), 0)));
            let mut threads = Vec::new();
            for index in 0..24 {
                let (color, shared) = (Color(index % 3), shared.clone());
                let parent = async move {
                    let child = if index < 9 { fork_local } else { fork };
                    child(roam(color, shared)).tagged(color).await.join().await
                };
                threads.push(fork(parent).tagged(Color(100 + index)).await);
            }
            for thread in threads {
                thread.join().await.unwrap().unwrap();
            }
            assert_eq!(unspool::join!(shared[0].with(|n| *n), shared[1].with(|n| *n)), (720, 720));
        })
    });
}

#[test]
fn steps_of_one_colour_run_in_the_order_queued_whatever_their_priority() {
    colored(2).run(async {
        let (log, mut threads) = (Log::default(), Vec::new());
        for index in 0..500 {
            let log = log.clone();
            let thread = fork(async move { log.add(index) }).tagged(Priority((index % 5) as i8));
            threads.push(thread.tagged(Color(9)).await);
        }
        threads.pop().unwrap().join().await.unwrap();
        assert_eq!(log.get(), Vec::from_iter((0..500).map(|index| index.to_string())).join(" "));
    });
}

#[test]
fn different_colours_run_in_parallel_and_a_fork_has_zero() {
    must_end(|| {
        colored(2).run(async {
            let meeting = Arc::new(std::sync::Barrier::new(2));
            let parent = async move {
                let theirs = meeting.clone();
                let child = fork(async move { (theirs.wait(), Color::current()).1 }).await;
                meeting.wait();
                child.join().await.unwrap()
            };
            // This one shares its shard with zero.
            assert_eq!(fork(parent).tagged(Color(61)).await.join().await.unwrap(), Color(0));
        })
    });
}

#[test]
fn a_stretch_that_is_cancelled_hops_back() {
    on_each_policy(|| async {
        assert!(timeout(MS, Color(5).run(pending::<()>())).await.is_err());
        assert_eq!(Color::current(), Color(0));
    });
}

#[test]
fn a_cell_is_safe_under_any_policy() {
    on_each_policy(|| async {
        let cell = Arc::new(ColorCell::new(Color(1), 0));
        let add = |_| {
            let cell = cell.clone();
            async move {
                cell.with(|count| *count += 1).await;
                Ok::<_, ()>(())
            }
        };
        unspool::stream::for_each(16, unspool::stream::iter(0..500), add).await.unwrap();
        assert_eq!(cell.with(|count| *count).await, 500);
    });
}

fn step(color: u32, priority: i8) -> Thread {
    let mut thread = Thread::new(async {});
    thread.set_tag(Color(color));
    thread.set_tag(Priority(priority));
    thread
}

fn order(window: usize, steps: impl IntoIterator<Item = Thread>) -> Vec<u32> {
    let mut policy = Colored::for_workers(1).remove(0).window(window);
    steps.into_iter().for_each(|thread| policy.push(thread));
    std::iter::from_fn(|| policy.pop()).map(|thread| thread.tag::<Color>().unwrap().0).collect()
}

#[test]
fn the_heaviest_of_the_first_few_eligible_steps_is_chosen() {
    let steps = |list: &[(u32, i8)]| {
        Vec::from_iter(list.iter().map(|&(color, priority)| step(color, priority)))
    };
    assert_eq!(order(8, steps(&[(1, 0), (2, 0), (3, 1)])), [3, 1, 2], "priority");
    assert_eq!(order(2, steps(&[(1, 0), (2, 0), (3, 1)])), [1, 3, 2], "the window");
    assert_eq!(order(8, steps(&[(1, 0), (2, 0), (1, 0)])), [1, 1, 2], "the last colour");
    assert_eq!(order(8, steps(&[(1, 2), (2, 1), (1, 0)])), [1, 2, 1], "the first of equals");
}

#[test]
fn a_hop_goes_ahead_of_other_steps() {
    let Trace::Yield(hop) = Thread::new(Color(7).run(async {})).force() else { panic!() };
    assert_eq!(order(8, [step(1, 0), step(2, 0), hop]), [7, 1, 2]);
}

#[test]
fn neither_hops_nor_priorities_nor_the_last_colour_starve_a_step() {
    must_end(|| {
        colored(1).run(async {
            fork(async {
                loop {
                    Color(1).run(async {}).await
                }
            })
            .tagged(Color(2))
            .await;
            fork(async {
                loop {
                    yield_now().await
                }
            })
            .tagged(Color(3))
            .tagged(Priority(9))
            .await;
            for _ in 0..10 {
                sleep(MS).await;
            }
        })
    });
}

#[test]
fn a_turn_does_not_run_on_in_a_colour_that_the_thread_has_left() {
    let mut policy = Colored::for_workers(1).remove(0);
    policy.push(step(1, 0));
    let mut thread = policy.pop().unwrap();
    assert!(policy.may_run_on(&thread));
    thread.set_tag(Color(2));
    assert!(!policy.may_run_on(&thread));

    let log = colored(1).run(async {
        let log = Log::default();
        let theirs = log.clone();
        fork(async move { theirs.add("queued first") }).tagged(Color(1)).await;
        unspool::this_thread::set_tag(Color(1));
        unspool::nbio(|| log.add("changed")).await;
        log.get()
    });
    assert_eq!(log, "queued first changed");
}

#[test]
fn stretches_side_by_side_each_keep_their_colour() {
    on_each_policy(|| async {
        let stay = async |color: Color, yields| {
            for _ in 0..yields {
                yield_now().await;
            }
            color
                .run(async {
                    for _ in 0..5 {
                        assert_eq!(Color(9).run(async { Color::current() }).await, Color(9));
                        assert_eq!(Color::current(), color);
                    }
                })
                .await;
        };
        unspool::join!(stay(Color(1), 0), stay(Color(2), 2), stay(Color(3), 0));
        let (sender, receiver) = unspool::sync::channel(0);
        assert_eq!(
            unspool::join!(Color(4).run(sender.send(1)), Color(4).run(receiver.recv())),
            (Ok(()), Ok(1))
        );
    });
}

#[test]
fn a_pinned_thread_that_waits_for_its_colour_is_dropped_on_its_own_worker() {
    let ([mut home, mut other], dropped) =
        (Colored::for_workers(2).try_into().unwrap(), Counter::default());
    other.push(step(0, 0));
    let _running = other.pop();
    let local = dropped.on_drop();
    home.push(Thread::pinned(async move { drop(local) }).0);
    drop(home);
    assert_eq!(dropped.get(), 1);
}
