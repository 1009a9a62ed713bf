//! A worker's ready threads: its policy, and the pinned threads that a shared policy may not have.

use super::super::workers::{Inbox, LocalQueue};
use super::team::Team;
use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::sync::Arc;
use unspool::trace::{Policy, Thread};

/// Shared between the loop and the wake-ups that happen on its OS thread, during steps too.
pub(super) struct ReadyQueue<P> {
    queues: RefCell<Queues<P>>,
    pub(super) team: Arc<Team>,
    pub(super) index: usize,
    pub(super) is_shared: bool,
    /// The loop is polling, and will itself run what that wakes.
    pub(super) is_polling: Cell<bool>,
}

struct Queues<P> {
    policy: P,
    pinned: VecDeque<Thread>,
    /// How many threads the policy still gives before the pinned ones have their next round.
    policy_turns: usize,
    pinned_turns: usize,
}

impl<P: Policy> ReadyQueue<P> {
    pub(super) fn new(team: Arc<Team>, index: usize, policy: P) -> Self {
        let is_shared = policy.is_shared();
        let queues = Queues { policy, pinned: VecDeque::new(), policy_turns: 0, pinned_turns: 0 };
        Self { queues: RefCell::new(queues), team, index, is_shared, is_polling: Cell::new(false) }
    }

    /// Takes a thread that belongs on this worker.
    #[inline(always)]
    pub(super) fn push(&self, thread: Thread) {
        self.queues.borrow_mut().push(thread, self.is_shared);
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
            None => self.push(thread),
        }
    }

    /// The thread that is running may go on for long, so one that it made ready should not wait.
    #[inline]
    fn call_a_thief(&self) {
        if self.is_shared {
            self.team.nudge(self.team.rest.call(false));
        }
    }

    #[inline(always)]
    pub(super) fn pop(&self) -> Option<Thread> {
        let mut queues = self.queues.borrow_mut();
        if queues.pinned.is_empty() { queues.policy.pop() } else { queues.pop_either() }
    }

    pub(super) fn len(&self) -> usize {
        let queues = self.queues.borrow();
        queues.policy.len() + queues.pinned.len()
    }

    /// How many threads another worker might run.
    pub(super) fn surplus(&self) -> usize {
        self.queues.borrow().policy.len()
    }

    /// Steals from the first of `victims` that has threads, and returns the first to run.
    pub(super) fn steal(&self, victims: impl IntoIterator<Item = usize>) -> Option<Thread> {
        let policy = &mut self.queues.borrow_mut().policy;
        (self.is_shared && victims.into_iter().any(|victim| policy.steal(victim)))
            .then(|| policy.pop())?
    }

    /// Gives half of an unshared policy's threads to `other`.
    pub(super) fn hand_over(&self, other: usize) {
        let mut queues = self.queues.borrow_mut();
        let half = queues.policy.len() / 2;
        let popped = std::iter::from_fn(|| queues.policy.pop()).take(half);
        let (movable, mut kept): (Vec<_>, _) = popped.partition(|t| t.pinned_to().is_none());
        kept.extend(self.team.inbox(other).deliver(movable).err().into_iter().flatten());
        kept.into_iter().for_each(|thread| queues.policy.push(thread));
    }
}

impl<P: Policy> Queues<P> {
    #[inline(always)]
    fn push(&mut self, thread: Thread, is_shared: bool) {
        if is_shared && thread.pinned_to().is_some() {
            self.pinned.push_back(thread);
        } else {
            self.policy.push(thread);
        }
    }

    /// The two queues alternate by whole rounds, so that every thread gets the same share.
    fn pop_either(&mut self) -> Option<Thread> {
        if self.policy_turns == 0 && self.pinned_turns == 0 {
            (self.policy_turns, self.pinned_turns) = (self.policy.len(), self.pinned.len());
        }
        if self.policy_turns > 0 {
            self.policy_turns -= 1;
            if let Some(thread) = self.policy.pop() {
                return Some(thread);
            }
            self.policy_turns = 0;
        }
        self.pinned_turns = self.pinned_turns.saturating_sub(1);
        self.pinned.pop_front()
    }
}

impl<P: Policy> LocalQueue for ReadyQueue<P> {
    fn offer(&self, thread: Thread, home: &Inbox<Thread>, is_anchored: bool) -> Option<Thread> {
        let is_at = |worker| std::ptr::eq(home, self.team.inbox(worker));
        // Threads that wake each other gather on one core, unless sockets or pinning hold them.
        let follows_its_waker = || {
            self.is_shared
                && !is_anchored
                && thread.pinned_to().is_none()
                && self.team.others(self.index).any(is_at)
        };
        if !(is_at(self.index) || follows_its_waker()) {
            return Some(thread);
        }
        // The policy is busy if it is its own code that wakes the thread.
        let Ok(mut queues) = self.queues.try_borrow_mut() else { return Some(thread) };
        queues.push(thread, self.is_shared);
        drop(queues);
        if !self.is_polling.get() {
            self.call_a_thief();
        }
        None
    }
}
