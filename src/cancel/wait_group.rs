//! The count of a scope's threads.

use crate::primitives::BriefLock;
use std::sync::Arc;
use std::task::Waker;

#[derive(Default)]
pub(super) struct WaitGroup(BriefLock<State>);

#[derive(Default)]
struct State {
    threads: usize,
    is_closed: bool,
    /// In an `Arc`, because cloning a waker may run any code.
    scope: Option<Arc<Waker>>,
}

impl WaitGroup {
    /// Counts one thread until it [leaves](Self::leave). Returns false once the scope has ended.
    #[inline]
    pub(super) fn join(&self) -> bool {
        let mut state = self.0.lock();
        state.threads += 1;
        !state.is_closed
    }

    #[inline]
    pub(super) fn leave(&self) {
        let mut state = self.0.lock();
        state.threads -= 1;
        let is_last = state.threads == 0;
        drop(state);
        if is_last {
            self.notify();
        }
    }

    /// Has `waker` woken when the last thread ends, or on a [`notify`](Self::notify).
    pub(super) fn listen(&self, waker: Waker) {
        let waker = Arc::new(waker);
        let _old = self.0.lock().scope.replace(waker);
    }

    pub(super) fn stop_listening(&self) {
        let _old = self.0.lock().scope.take();
    }

    pub(super) fn notify(&self) {
        let scope = self.0.lock().scope.clone();
        scope.iter().for_each(|scope| scope.wake_by_ref());
    }

    /// Ends the scope and returns true, if no thread is left.
    pub(super) fn close_if_empty(&self) -> bool {
        let mut state = self.0.lock();
        state.is_closed |= state.threads == 0;
        state.is_closed
    }
}
