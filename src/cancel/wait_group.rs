//! The count of a scope's threads.

use crate::primitives::{Mutex, lock};
use std::sync::Arc;
use std::task::Waker;

#[derive(Default)]
pub(super) struct WaitGroup(Mutex<State>);

#[derive(Default)]
struct State {
    threads: usize,
    is_closed: bool,
    scope: Option<Waker>,
}

/// Counts one thread until it is dropped.
pub(super) struct Membership(Arc<WaitGroup>);

impl WaitGroup {
    /// `None` once the scope has ended.
    pub(super) fn join(self: &Arc<Self>) -> Option<Membership> {
        let mut state = lock(&self.0);
        state.threads += usize::from(!state.is_closed);
        (!state.is_closed).then(|| Membership(Arc::clone(self)))
    }

    /// Has `waker` woken when the last thread ends, or on a [`notify`](Self::notify).
    pub(super) fn listen(&self, waker: &Waker) {
        let mut state = lock(&self.0);
        let is_stale = !state.scope.as_ref().is_some_and(|old| old.will_wake(waker));
        let old = is_stale.then(|| state.scope.replace(waker.clone()));
        drop(state);
        drop(old);
    }

    pub(super) fn notify(&self) {
        let scope = lock(&self.0).scope.take();
        scope.into_iter().for_each(Waker::wake);
    }

    /// Ends the scope and returns true, if no thread is left.
    pub(super) fn close_if_empty(&self) -> bool {
        let mut state = lock(&self.0);
        state.is_closed = state.threads == 0;
        state.is_closed
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        let mut state = lock(&self.0.0);
        state.threads -= 1;
        let is_last = state.threads == 0;
        drop(state);
        if is_last {
            self.0.notify();
        }
    }
}
