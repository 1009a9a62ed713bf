//! Checks that call a set of policies directly, on one OS thread.

use std::collections::BTreeSet;
use std::task::Waker;
use unspool::trace::{Policy, Thread, ThreadId, WorkerInfo};

type Check<P> = fn(Vec<P>);

pub(super) fn all<P: Policy>() -> [(&'static str, Check<P>); 4] {
    [
        ("an empty policy gives nothing", empty),
        ("every thread comes out once", every_thread_once),
        ("stealing loses no thread", stealing),
        ("pinned threads stay where they were pushed", pinned),
    ]
}

pub(super) fn start<P: Policy>(mut policies: Vec<P>, count: usize) -> Vec<P> {
    assert_eq!(policies.len(), count, "there must be one policy for each worker");
    for (index, policy) in policies.iter_mut().enumerate() {
        policy.start(&WorkerInfo::new(index, count, Waker::noop().clone()));
    }
    policies
}

/// The threads that are in the policies.
#[derive(Default)]
struct Ledger(BTreeSet<ThreadId>);

impl Ledger {
    fn push(&mut self, policy: &mut impl Policy, thread: Thread) {
        assert!(self.0.insert(thread.id()), "it dropped a thread");
        if self.0.len().is_multiple_of(3) {
            policy.push_after_event(thread);
        } else {
            policy.push(thread);
        }
    }

    fn turn(&mut self, policy: &mut impl Policy) -> Option<Thread> {
        let thread = policy.pop()?;
        assert!(self.0.remove(&thread.id()), "it gave a thread that it was not given");
        policy.end_turn();
        Some(thread)
    }

    fn drain(mut self, policies: &mut [impl Policy]) {
        while policies.iter_mut().any(|policy| self.turn(policy).is_some()) {}
        assert!(self.0.is_empty(), "`pop` gave `None` with {} threads still in", self.0.len());
    }
}

fn idle() -> Thread {
    Thread::new(async {})
}

fn empty<P: Policy>(mut policies: Vec<P>) {
    for policy in &mut policies {
        assert!(policy.pop().is_none(), "`pop` gave a thread");
        assert_eq!((policy.len(), policy.surplus()), (0, 0), "`len` and `surplus`");
    }
}

fn every_thread_once<P: Policy>(mut policies: Vec<P>) {
    let (mut ledger, count) = (Ledger::default(), policies.len());
    ledger.push(&mut policies[0], idle());
    assert!(policies[0].len() > 0, "`len` is zero with a thread in");
    // Bursts that grow, so that queues wrap around and are enlarged.
    for burst in 0..70 {
        let policy = &mut policies[burst % count];
        (0..burst * 3).for_each(|_| ledger.push(policy, idle()));
        for turn in 0..burst * 2 {
            if let Some(thread) = ledger.turn(policy).filter(|_| turn % 2 == 0) {
                ledger.push(policy, thread);
            }
        }
    }
    ledger.drain(&mut policies);
    empty(policies);
}

fn stealing<P: Policy>(mut policies: Vec<P>) {
    let [victim, thief] = &mut policies[..] else { return };
    let mut ledger = Ledger::default();
    if thief.is_shared() {
        assert!(!thief.steal(0), "`steal` got a thread from an empty policy");
        (0..1000).for_each(|_| ledger.push(victim, idle()));
        let has_stolen = thief.steal(0);
        let found = ledger.turn(thief);
        assert!(
            found.is_some(),
            "it is shared, but an idle worker found nothing: `steal` gave {has_stolen}"
        );
    }
    ledger.drain(&mut policies);
}

fn pinned<P: Policy>(mut policies: Vec<P>) {
    let [home, other] = &mut policies[..] else { return };
    if home.is_shared() && !home.keeps_pinned() {
        return;
    }
    let mut ledger = Ledger::default();
    for _ in 0..20 {
        ledger.push(home, Thread::pinned(async {}).0);
        ledger.push(home, idle());
    }
    loop {
        let _ = other.is_shared() && other.steal(0);
        match ledger.turn(other) {
            Some(thread) => assert!(thread.pinned_to().is_none(), "another worker got one"),
            None if ledger.turn(home).is_some() => {}
            None => break,
        }
    }
    ledger.drain(&mut policies);
}
