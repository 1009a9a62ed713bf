//! The threads of one rank, in a policy that has several.

use std::collections::VecDeque;
use unspool::Thread;

/// A level that is empty keeps no more room than this.
const MAX_IDLE_SLOTS: usize = 1024;

#[derive(Debug, Default)]
pub(super) struct Level {
    threads: VecDeque<Thread>,
    pinned: usize,
}

impl Level {
    #[inline(always)]
    pub(super) fn is_empty(&self) -> bool {
        self.threads.is_empty()
    }

    #[inline(always)]
    pub(super) fn movable(&self) -> usize {
        self.threads.len() - self.pinned
    }

    #[inline(always)]
    pub(super) fn push(&mut self, thread: Thread) {
        if thread.pinned_to().is_some() {
            self.pinned += 1;
        }
        self.threads.push_back(thread);
    }

    #[inline(always)]
    pub(super) fn pop(&mut self) -> Option<Thread> {
        let thread = self.threads.pop_front()?;
        if self.pinned > 0 && thread.pinned_to().is_some() {
            self.pinned -= 1;
        }
        if self.threads.is_empty() && self.threads.capacity() > MAX_IDLE_SLOTS {
            self.threads.shrink_to(MAX_IDLE_SLOTS);
        }
        Some(thread)
    }

    /// The oldest that is not pinned.
    pub(super) fn pop_movable(&mut self) -> Option<Thread> {
        (self.movable() > 0).then_some(())?;
        let index = self.threads.iter().position(|thread| thread.pinned_to().is_none())?;
        self.threads.remove(index)
    }
}
