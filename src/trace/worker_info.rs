use std::task::Waker;

/// The worker that a [`Policy`](super::Policy) or a [`Layer`](super::Layer) is starting on.
#[derive(Clone, Debug)]
pub struct WorkerInfo {
    index: usize,
    count: usize,
    waker: Waker,
}

impl WorkerInfo {
    /// Describes the worker at `index` of `count`, for a loop of your own.
    pub fn new(index: usize, count: usize, waker: Waker) -> Self {
        Self { index, count, waker }
    }

    /// Which worker it is, from zero.
    pub fn index(&self) -> usize {
        self.index
    }

    /// How many workers there are.
    pub fn count(&self) -> usize {
        self.count
    }

    /// Makes the worker [`pop`](super::Policy::pop) again, even if it is asleep or about to be.
    pub fn waker(&self) -> &Waker {
        &self.waker
    }
}
