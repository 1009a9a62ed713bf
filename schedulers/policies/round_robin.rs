use super::ring::Ring;
use unspool::trace::{Policy, Thread};

/// First in, first out: the breadth-first walk of the trace. Each worker has a queue of its own.
#[derive(Debug, Default)]
pub struct RoundRobin(Ring<Thread>);

impl Policy for RoundRobin {
    #[inline]
    fn push(&mut self, thread: Thread) {
        self.0.push(thread);
    }

    #[inline]
    fn pop(&mut self) -> Option<Thread> {
        self.0.pop()
    }

    #[inline]
    fn len(&self) -> usize {
        self.0.len()
    }

    #[inline(always)]
    fn exchange(&mut self, thread: Thread) -> Option<Thread> {
        Some(self.0.exchange(thread))
    }
}
