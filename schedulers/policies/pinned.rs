//! Keeps pinned threads out of a shared policy, from which another worker could take them.

use std::collections::VecDeque;
use unspool::trace::{Policy, Thread, WorkerInfo};

/// A thread that has ended is pinned no more, but its last nodes may fork children that are.
pub(in super::super) fn must_stay(thread: &Thread) -> bool {
    thread.pinned_to().is_some() || thread.type_name().is_none()
}

/// Pops half of the policy's threads for another worker, and pushes back those that are pinned.
pub(in super::super) fn pop_movable_half(policy: &mut impl Policy) -> Vec<Thread> {
    let half = policy.len() / 2;
    let popped = std::iter::from_fn(|| policy.pop()).take(half);
    let (movable, pinned): (Vec<_>, Vec<_>) = popped.partition(|it| it.pinned_to().is_none());
    pinned.into_iter().for_each(|thread| policy.push(thread));
    movable
}

pub(in super::super) struct WithPinned<P> {
    shared: P,
    pinned: VecDeque<Thread>,
    /// The two queues alternate by whole rounds, so that every thread gets the same share.
    shared_turns: usize,
    pinned_turns: usize,
    /// The last pop was not the shared policy's.
    is_pinned_turn: bool,
}

impl<P: Policy> WithPinned<P> {
    pub(in super::super) fn new(shared: P) -> Self {
        Self {
            shared,
            pinned: VecDeque::new(),
            shared_turns: 0,
            pinned_turns: 0,
            is_pinned_turn: false,
        }
    }

    fn pop_either(&mut self) -> Option<Thread> {
        if self.shared_turns == 0 && self.pinned_turns == 0 {
            (self.shared_turns, self.pinned_turns) = (self.shared.len(), self.pinned.len());
        }
        if self.shared_turns > 0 {
            self.shared_turns -= 1;
            if let Some(thread) = self.shared.pop() {
                return Some(thread);
            }
            self.shared_turns = 0;
        }
        self.pinned_turns = self.pinned_turns.saturating_sub(1);
        self.is_pinned_turn = true;
        self.pinned.pop_front()
    }
}

impl<P: Policy> Policy for WithPinned<P> {
    #[inline(always)]
    fn push(&mut self, thread: Thread) {
        match thread.pinned_to() {
            Some(_) => self.pinned.push_back(thread),
            None => self.shared.push(thread),
        }
    }

    #[inline(always)]
    fn push_after_event(&mut self, thread: Thread) {
        match thread.pinned_to() {
            Some(_) => self.pinned.push_back(thread),
            None => self.shared.push_after_event(thread),
        }
    }

    #[inline(always)]
    fn exchange(&mut self, thread: Thread) -> Option<Thread> {
        if !self.is_pinned_turn && self.pinned.is_empty() && thread.pinned_to().is_none() {
            return self.shared.exchange(thread);
        }
        self.push(thread);
        self.end_turn();
        self.pop()
    }

    #[inline(always)]
    fn before_wait(&mut self, thread: &mut Thread) {
        if !self.is_pinned_turn {
            self.shared.before_wait(thread);
        }
    }

    #[inline(always)]
    fn pop(&mut self) -> Option<Thread> {
        self.is_pinned_turn = false;
        if self.pinned.is_empty() { self.shared.pop() } else { self.pop_either() }
    }

    fn len(&self) -> usize {
        self.shared.len() + self.pinned.len()
    }

    fn start(&mut self, worker: &WorkerInfo) {
        self.shared.start(worker);
    }

    #[inline(always)]
    fn end_turn(&mut self) {
        if !self.is_pinned_turn {
            self.shared.end_turn();
        }
    }

    #[inline(always)]
    fn may_run_on(&self, thread: &Thread) -> bool {
        self.is_pinned_turn || self.shared.may_run_on(thread)
    }

    fn surplus(&self) -> usize {
        self.shared.surplus()
    }

    fn budget(&self) -> usize {
        self.shared.budget()
    }

    fn is_shared(&self) -> bool {
        true
    }

    fn steal(&mut self, victim: usize) -> bool {
        self.shared.steal(victim)
    }
}
