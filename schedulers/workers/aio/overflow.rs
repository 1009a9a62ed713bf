//! Direct I/O that waits for its turn at the disk.

use super::super::blocking::FIRST_SWEEP;
use std::collections::VecDeque;
use unspool::trace::Aio;

/// Bounded as the queue of a blocking pool is: abandoned operations go whenever it has doubled.
#[derive(Default)]
pub(super) struct Overflow {
    operations: VecDeque<Aio>,
    sweep_at: usize,
}

impl Overflow {
    /// Returns whether it dropped any operation, whose destructor may have woken a thread.
    pub(super) fn push(&mut self, operation: Aio) -> bool {
        self.operations.push_back(operation);
        let before = self.operations.len();
        if before >= self.sweep_at.max(FIRST_SWEEP) {
            self.operations.retain(|operation| !operation.is_abandoned());
            self.sweep_at = 2 * self.operations.len();
        }
        self.operations.len() < before
    }

    pub(super) fn pop(&mut self) -> Option<Aio> {
        self.sweep_at = self.sweep_at.min(2 * self.operations.len());
        self.operations.pop_front()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.operations.is_empty()
    }
}
