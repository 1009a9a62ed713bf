use std::collections::VecDeque;
use unspool::trace::{Policy, Thread};

/// First in, first out: the breadth-first walk of the trace. Each worker has a queue of its own.
#[derive(Debug, Default)]
pub struct RoundRobin(VecDeque<Thread>);

impl Policy for RoundRobin {
    #[inline]
    fn push(&mut self, thread: Thread) {
        self.0.push_back(thread);
    }

    #[inline]
    fn pop(&mut self) -> Option<Thread> {
        self.0.pop_front()
    }

    #[inline]
    fn len(&self) -> usize {
        self.0.len()
    }
}
