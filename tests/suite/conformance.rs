//! The conformance kit passes our policies, and catches broken ones.

use std::collections::VecDeque;
use std::time::Duration;
use unspool::schedulers::conformance::{check, check_within};
use unspool::schedulers::policies::*;
use unspool::trace::{Policy, Thread};

fn unshared<P>(make: fn() -> P) -> impl Fn(usize) -> Vec<P> {
    move |count| (0..count).map(|_| make()).collect()
}

#[test]
fn every_built_in_policy_conforms() {
    check(unshared(RoundRobin::default)).unwrap();
    check(WorkStealing::for_workers).unwrap();
    check(SharedQueue::for_workers).unwrap();
    check(unshared(Prioritized::default)).unwrap();
    check(Prioritized::for_workers).unwrap();
    check(FairShares::for_workers).unwrap();
    check(Colored::for_workers).unwrap();
    check(ShortestFirst::for_workers).unwrap();
    check(PolicySwitch::new(Colored::for_workers).policies()).unwrap();
    check(|count| Stealable::for_workers(count, RoundRobin::default)).unwrap();
    check(|count| Colored::for_workers(count).into_iter().map(Shedding::new).collect()).unwrap();
    let boxed = |policy| Box::new(policy) as Box<dyn Policy>;
    check(move |count| Colored::for_workers(count).into_iter().map(boxed).collect()).unwrap();
}

#[derive(Clone, Copy, PartialEq)]
enum Flaw {
    DropsSome,
    NewestFirst,
    SaysShared,
}

struct Flawed(Flaw, VecDeque<Thread>);

impl Policy for Flawed {
    fn push(&mut self, thread: Thread) {
        if self.0 != Flaw::DropsSome || self.1.len() < 100 {
            self.1.push_back(thread);
        }
    }

    fn pop(&mut self) -> Option<Thread> {
        if self.0 == Flaw::NewestFirst { self.1.pop_back() } else { self.1.pop_front() }
    }

    fn len(&self) -> usize {
        self.1.len()
    }

    fn is_shared(&self) -> bool {
        self.0 == Flaw::SaysShared
    }
}

#[test]
fn each_flaw_fails_the_check_that_is_for_it() {
    let flaws = [
        (Flaw::DropsSome, "every thread comes out once"),
        (Flaw::NewestFirst, "a busy thread starves no other"),
        (Flaw::SaysShared, "stealing loses no thread"),
    ];
    for (flaw, expected) in flaws {
        let make = move |count| (0..count).map(|_| Flawed(flaw, VecDeque::new())).collect();
        // Only starving shows as a hang. For the others, one would mean that the machine had stalled.
        let is_found = |line: &str| {
            line.contains(expected)
                && (flaw == Flaw::NewestFirst || !line.contains("had not ended"))
        };
        let mut attempts = (0..3).map(|_| check_within(Duration::from_secs(1), make).unwrap_err());
        assert!(attempts.any(|failures| failures.to_string().lines().any(is_found)), "{expected}");
    }
}
