use super::wrap::wait;

/// Holds tasks until a number of them are waiting: [`unspool::sync::Barrier`].
#[derive(Debug)]
pub struct Barrier(unspool::sync::Barrier);

/// What [`Barrier::wait`] gives.
#[derive(Clone, Debug)]
pub struct BarrierWaitResult(bool);

impl Barrier {
    /// Makes a barrier for this many tasks.
    pub fn new(parties: usize) -> Self {
        Self(unspool::sync::Barrier::new(parties))
    }

    /// Waits for the others. Unlike in tokio, a wait that is dropped no longer counts.
    pub fn wait(&self) -> impl Future<Output = BarrierWaitResult> {
        wait(self.0.wait(), BarrierWaitResult)
    }
}

impl BarrierWaitResult {
    /// Whether this task was the last to come.
    pub fn is_leader(&self) -> bool {
        self.0
    }
}
