//! Changing the policy of a runtime while it runs.

use crate::support::*;
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use unspool::schedulers::policies::*;
use unspool::trace::{Policy, Thread};
use unspool::{Runtime, fork, fork_local, yield_now};

fn each<P>(make: impl Fn() -> P) -> impl Fn(usize) -> Vec<P> {
    move |count| (0..count).map(|_| make()).collect()
}

fn runtime(workers: usize) -> (Runtime, PolicySwitch) {
    let switch = PolicySwitch::new(WorkStealing::for_workers);
    (Runtime::builder().workers(workers).policies(switch.policies()).build().unwrap(), switch)
}

fn swap_to_any(switch: &PolicySwitch, random: &mut fastrand::Rng) -> Swap {
    match random.u8(0..7) {
        0 => switch.swap(WorkStealing::for_workers),
        1 => switch.swap(each(RoundRobin::default)),
        2 => switch.swap(SharedQueue::for_workers),
        3 => switch.swap(Prioritized::for_workers),
        4 => switch.swap(FairShares::for_workers),
        5 => switch.swap(Colored::for_workers),
        _ => switch.swap(ShortestFirst::for_workers),
    }
}

#[test]
fn threads_of_every_kind_live_through_any_series_of_swaps() {
    for (workers, seed) in [(1, 0), (2, 1), (3, 2), (4, 3)] {
        let ((runtime, switch), is_over) = (runtime(workers), Arc::new(AtomicBool::new(false)));
        let busy = |is_over: Arc<AtomicBool>, must_stay: bool| async move {
            let home = std::thread::current().id();
            while !is_over.load(Relaxed) {
                yield_now().await;
                assert!(!must_stay || std::thread::current().id() == home);
            }
        };
        let main = async move {
            let mut threads = Vec::new();
            for index in 0..30 {
                let is_over = Arc::clone(&is_over);
                let parent = async move {
                    let child = fork_local(busy(is_over.clone(), true)).tagged(Color(index % 3));
                    let child = child.await;
                    busy(is_over, false).await;
                    child.join().await.unwrap();
                };
                threads.push(fork(parent).tagged(Color(index % 3)).await);
            }
            let mut random = fastrand::Rng::with_seed(seed);
            for _ in 0..60 {
                // Some swaps overtake one that has not finished.
                let swap = swap_to_any(&switch, &mut random);
                if random.bool() {
                    swap.finished().await;
                }
            }
            is_over.store(true, Relaxed);
            for thread in threads {
                thread.join().await.unwrap();
            }
        };
        must_end(|| runtime.run(main));
    }
}

#[test]
fn the_new_policy_orders_threads_that_were_queued_and_later_runs_start_with_it() {
    let (runtime, switch) = runtime(1);
    for swaps in [true, false] {
        let switch = switch.clone();
        let log = runtime.run(async move {
            let (log, mut threads) = (Log::default(), Vec::new());
            for (name, priority) in [("low", -9), ("high", 9)] {
                let log = log.clone();
                threads.push(fork(async move { log.add(name) }).tagged(Priority(priority)).await);
            }
            swaps.then(|| switch.swap(Prioritized::for_workers));
            for thread in threads {
                thread.join().await.unwrap();
            }
            log.get()
        });
        assert_eq!(log, "high low");
    }
}

#[test]
fn a_swap_reaches_workers_that_sleep_and_finishes_at_once_when_there_are_none() {
    let switch = PolicySwitch::new(WorkStealing::for_workers);
    assert!(switch.swap(SharedQueue::for_workers).is_finished());
    let runtime = Runtime::builder().workers(3).policies(switch.policies()).start().unwrap();
    runtime.handle().fork(async {}).join_blocking().unwrap();
    must_end(|| runtime.block_on(switch.swap(FairShares::for_workers).finished()));
}

#[test]
fn a_worker_that_is_stuck_holds_up_the_end_of_a_swap_but_not_its_threads() {
    let (runtime, switch) = runtime(2);
    let main = async move {
        let (sender, receiver) = std::sync::mpsc::channel();
        let child = fork(async move { sender.send(()) }).now();
        yield_now().await;
        let (sender, second) = std::sync::mpsc::channel();
        let late = async move { (child.join().await, sender.send(())) };
        fork(late).await;
        let swap = switch.swap(Prioritized::for_workers);
        receiver.recv().and(second.recv()).unwrap();
        assert!(!swap.is_finished());
        swap.finished().await;
    };
    must_end(|| runtime.run(main));
}

/// Gives nothing at its first pops, as a policy that limits a rate would.
struct Reluctant(VecDeque<Thread>, Arc<AtomicUsize>);

impl Policy for Reluctant {
    fn push(&mut self, thread: Thread) {
        self.0.push_back(thread);
    }

    fn pop(&mut self) -> Option<Thread> {
        let is_held = |thread: &Thread| thread.tag::<Color>().is_some() && self.1.load(Relaxed) > 0;
        let index = self.0.iter().position(|thread| !is_held(thread))?;
        self.0.remove(index)
    }

    fn len(&self) -> usize {
        self.0.len()
    }
}

#[test]
fn a_thread_that_the_old_policy_holds_back_is_not_lost() {
    let ((runtime, switch), holds) = (runtime(1), Arc::new(AtomicUsize::new(1)));
    let theirs = Arc::clone(&holds);
    switch.swap(each(move || Reluctant(VecDeque::new(), theirs.clone())));
    let main = async move {
        let held = fork(async { 7 }).tagged(Color(1)).await;
        let swap = switch.swap(WorkStealing::for_workers);
        for _ in 0..10 {
            yield_now().await;
        }
        assert!(!swap.is_finished() && !held.is_finished());
        holds.store(0, Relaxed);
        swap.finished().await;
        held.join().await.unwrap()
    };
    assert_eq!(must_end(|| runtime.run(main)), 7);
}

#[derive(Clone, Copy)]
enum Fault {
    Panics,
    Drops,
    Leaks,
}

/// Mistreats the threads that have a colour.
struct Faulty(Fault, RoundRobin);

impl Policy for Faulty {
    fn push(&mut self, thread: Thread) {
        match self.0 {
            _ if thread.tag::<Color>().is_none() => self.1.push(thread),
            Fault::Panics => panic!("no colours here"),
            Fault::Drops => drop(thread),
            Fault::Leaks => std::mem::forget(thread),
        }
    }

    fn pop(&mut self) -> Option<Thread> {
        self.1.pop()
    }

    fn len(&self) -> usize {
        self.1.len()
    }
}

#[test]
fn a_swap_to_a_wrong_policy_ends_the_run_or_only_its_victims() {
    let run = |workers, fault| {
        let (runtime, switch) = runtime(workers);
        runtime.run(async move {
            let victim = fork(yield_until(|| false)).tagged(Color(1)).await;
            switch.swap(each(move || Faulty(fault, RoundRobin::default()))).finished().await;
            match fault {
                Fault::Leaks => victim.cancel(),
                _ => assert!(victim.join().await.is_err()),
            }
        });
    };
    for workers in [1, 2] {
        assert_eq!(must_end(|| panic_message(|| run(workers, Fault::Panics))), "no colours here");
        must_end(|| run(workers, Fault::Drops));
        must_end(|| run(workers, Fault::Leaks));
    }
}

/// Counts on being called only where it started.
#[derive(Default)]
struct Homebound(Option<std::thread::ThreadId>, RoundRobin);

impl Policy for Homebound {
    fn start(&mut self, _: &unspool::trace::WorkerInfo) {
        self.0 = Some(std::thread::current().id());
    }

    fn push(&mut self, thread: Thread) {
        self.1.push(thread);
    }

    fn pop(&mut self) -> Option<Thread> {
        assert_eq!(self.0, Some(std::thread::current().id()));
        self.1.pop()
    }

    fn len(&self) -> usize {
        self.1.len()
    }
}

#[test]
fn an_unshared_policy_stays_on_its_worker_and_its_threads_still_spread() {
    let (runtime, switch) = runtime(2);
    let main = async move {
        switch.swap(each(Homebound::default)).finished().await;
        let (first, has_spread) = (std::thread::current().id(), Arc::new(AtomicBool::new(false)));
        for _ in 0..8 {
            let has_spread = Arc::clone(&has_spread);
            let note = move || has_spread.fetch_or(std::thread::current().id() != first, Relaxed);
            fork(yield_until(note)).await;
        }
        yield_until(|| has_spread.load(Relaxed) || std::thread::current().id() != first).await;
    };
    must_end(|| runtime.run(main));
}

#[test]
fn a_recipe_that_fails_swaps_nothing() {
    let (runtime, switch) = runtime(2);
    runtime.run(async move {
        let message = panic_message(|| switch.swap(|_| vec![RoundRobin::default()]));
        assert!(message.contains("one policy for each worker"), "{message}");
        fork(yield_now()).await.join().await.unwrap();
        switch.swap(Colored::for_workers).finished().await;
    });
    assert_eq!(runtime.run(async { 1 }), 1);
}
