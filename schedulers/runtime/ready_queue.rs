//! A worker's policy, and the ways in which threads get into it.

use super::super::policies::{must_stay, pop_movable_half};
use super::super::workers::{Inbox, LocalQueue, Remote};
use super::team::Team;
use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::time::{Duration, Instant};
use unspool::trace::{Policy, Thread};

/// A call costs far more than a fork, so each other worker gets at most one in this time.
const CALL_INTERVAL: Duration = Duration::from_micros(250);

/// Shared between the loop and the wake-ups that happen on its OS thread, during steps too.
pub(super) struct ReadyQueue<P> {
    policy: RefCell<P>,
    pub(super) team: Arc<Team>,
    pub(super) index: usize,
    pub(super) is_shared: bool,
    /// The loop is polling, and will itself run what that wakes.
    pub(super) is_polling: Cell<bool>,
    /// A thread that is pinned here has been forked.
    pub(super) may_have_pinned: Cell<bool>,
    /// How many more idle workers it may call until the next refill.
    calls_left: Cell<usize>,
    last_refill: Cell<Instant>,
}

impl<P: Policy> ReadyQueue<P> {
    pub(super) fn new(team: Arc<Team>, index: usize, policy: P) -> Self {
        let is_shared = policy.is_shared();
        Self {
            policy: RefCell::new(policy),
            is_polling: Cell::new(false),
            may_have_pinned: Cell::new(false),
            calls_left: Cell::new(if is_shared { team.members.len() - 1 } else { 0 }),
            last_refill: Cell::new(Instant::now()),
            team,
            index,
            is_shared,
        }
    }

    pub(super) fn into_policy(self) -> P {
        self.policy.into_inner()
    }

    pub(super) fn refill_calls(&self, now: Instant) {
        if self.is_shared && now - self.last_refill.get() >= CALL_INTERVAL {
            self.calls_left.set(self.team.members.len() - 1);
            self.last_refill.set(now);
        }
    }

    /// Takes a thread that belongs on this worker.
    #[inline(always)]
    pub(super) fn push(&self, thread: Thread) {
        self.policy.borrow_mut().push(thread);
    }

    #[inline]
    pub(super) fn push_after_event(&self, thread: Thread) {
        self.policy.borrow_mut().push_after_event(thread);
    }

    #[inline(always)]
    pub(super) fn before_wait(&self, thread: &mut Thread) {
        // Without a panic to keep, the default method compiles to nothing.
        if let Ok(mut policy) = self.policy.try_borrow_mut() {
            policy.before_wait(thread);
        }
    }

    pub(super) fn budget(&self) -> usize {
        self.policy.borrow().budget()
    }

    /// Takes a new thread, which may be pinned to another worker.
    #[inline]
    pub(super) fn push_child(&self, child: Thread) {
        if let Some(os_thread) = child.pinned_to() {
            return self.send_home(child, os_thread);
        }
        self.push(child);
        self.call_a_thief();
    }

    fn send_home(&self, thread: Thread, os_thread: std::thread::ThreadId) {
        let is_home = |other: &usize| self.team.members[*other].os_thread.get() == Some(&os_thread);
        match self.team.others(self.index).find(is_home) {
            Some(home) => drop(self.team.inbox(home).deliver([thread])),
            None => {
                self.may_have_pinned.set(true);
                self.push(thread);
            }
        }
    }

    /// The thread that is running may go on for long, so one that it made ready should not wait.
    #[inline]
    fn call_a_thief(&self) {
        if self.calls_left.get() > 0
            && let Some(thief) = self.team.rest.call(false)
        {
            self.calls_left.set(self.calls_left.get() - 1);
            self.team.nudge(Some(thief));
        }
    }

    #[inline(always)]
    pub(super) fn pop(&self) -> Option<Thread> {
        self.policy.borrow_mut().pop()
    }

    #[inline(always)]
    pub(super) fn end_turn(&self) {
        self.policy.borrow_mut().end_turn();
    }

    #[inline(always)]
    pub(super) fn may_run_on(&self, thread: &Thread) -> bool {
        self.policy.borrow().may_run_on(thread)
    }

    #[inline(always)]
    pub(super) fn may_start_in_line(&self, thread: &Thread) -> bool {
        // Without a panic to keep, the default method compiles to nothing.
        self.policy.try_borrow().ok().is_none_or(|policy| policy.may_start_in_line(thread))
    }

    /// Ends a turn, and pops.
    #[inline(always)]
    pub(super) fn next(&self) -> Option<Thread> {
        let mut policy = self.policy.borrow_mut();
        policy.end_turn();
        policy.pop()
    }

    /// Ends the turn of a thread that is still ready, and pops.
    #[inline(always)]
    pub(super) fn exchange(&self, thread: Thread) -> Option<Thread> {
        self.policy.borrow_mut().exchange(thread)
    }

    pub(super) fn len(&self) -> usize {
        self.policy.borrow().len()
    }

    pub(super) fn surplus(&self) -> usize {
        self.policy.borrow().surplus()
    }

    /// Steals from the first of `victims` that has threads, and returns the first to run.
    pub(super) fn steal(&self, victims: impl IntoIterator<Item = usize>) -> Option<Thread> {
        let mut policy = self.policy.borrow_mut();
        if !self.is_shared || !victims.into_iter().any(|victim| policy.steal(victim)) {
            return None;
        }
        let first = policy.pop();
        if policy.surplus() > 0 {
            self.call_a_thief();
        }
        first
    }

    /// Gives half of an unshared policy's threads to `other`.
    pub(super) fn hand_over(&self, other: usize) {
        let mut policy = self.policy.borrow_mut();
        let refused = self.team.inbox(other).deliver(pop_movable_half(&mut *policy)).err();
        refused.into_iter().flatten().for_each(|thread| policy.push(thread));
    }
}

impl<P: Policy> LocalQueue for ReadyQueue<P> {
    fn attracts(&self, home: &Inbox<Thread>) -> bool {
        let is_at = |worker| std::ptr::eq(home, self.team.inbox(worker));
        self.is_shared && self.team.others(self.index).any(is_at)
    }

    fn vacate(&self) -> Vec<Remote> {
        let team = &self.team;
        // A guest's threads are all pinned, and a hook may block while the policy is in use.
        let is_needed = !team.is_guest() || !team.stands_in_for.is_empty();
        let Some(mut policy) = self.policy.try_borrow_mut().ok().filter(|_| is_needed) else {
            return Vec::new();
        };
        let queued = policy.len();
        let ready = std::iter::from_fn(|| policy.pop()).take(queued);
        let (mut kept, movable): (Vec<_>, Vec<_>) = ready.partition(must_stay);
        kept.extend(team.inbox(self.index).deliver(movable).err().into_iter().flatten());
        kept.into_iter().for_each(|thread| policy.push(thread));
        team.stands_in_for.iter().chain([&team.members[self.index].remote]).cloned().collect()
    }

    #[inline(always)]
    fn offer(&self, thread: Thread) -> Option<Thread> {
        // The policy is busy if it is its own code that wakes the thread.
        let Ok(mut policy) = self.policy.try_borrow_mut() else { return Some(thread) };
        if self.is_polling.get() {
            policy.push_after_event(thread);
        } else {
            policy.push(thread);
            drop(policy);
            self.call_a_thief();
        }
        None
    }
}
