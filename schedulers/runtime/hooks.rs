//! The program's own code that a worker calls as it starts, rests and stops.

use std::sync::Arc;

/// Gets the worker's index.
pub(super) type Hook = Option<Arc<dyn Fn(usize) + Send + Sync>>;

#[derive(Clone, Default)]
pub(super) struct Hooks {
    pub(super) start: Hook,
    pub(super) stop: Hook,
    pub(super) park: Hook,
    pub(super) unpark: Hook,
}

#[inline]
pub(super) fn call(hook: &Hook, worker: usize) {
    hook.iter().for_each(|hook| hook(worker));
}
