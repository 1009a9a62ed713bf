//! What the handles of one `TVar` share.

use super::priority::Priority;
use super::waiters::Waiters;
use crate::primitives::{Mutex, MutexGuard, lock};
use std::any::Any;
use std::sync::Arc;

/// Only a commit holds the locks of two of these at once, and it takes them in order of address.
pub(super) struct Var<V: ?Sized> {
    /// Stands in for the address, since loom needs the same order of locks in every run.
    #[cfg(unspool_loom)]
    serial: u64,
    state: Mutex<State<V>>,
}

/// A variable whose value is a [`Value`] of some type.
pub(super) type AnyVar = Var<dyn Any + Send>;

pub(super) struct State<V: ?Sized> {
    /// The number of commits that have written it.
    pub(super) version: u64,
    /// The epoch of the last of them.
    pub(super) epoch: u64,
    /// The running attempt, if any, that has read it with priority.
    pub(super) claim: Option<Arc<Priority>>,
    /// The transactions that read this version and retried.
    pub(super) waiters: Waiters,
    pub(super) value: V,
}

impl<V> Var<V> {
    pub(super) fn new(value: V) -> Self {
        let waiters = Waiters::default();
        Self {
            #[cfg(unspool_loom)]
            serial: {
                static NEXT: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(0);
                NEXT.fetch_add(1, std::sync::atomic::Ordering::Relaxed)
            },
            state: Mutex::new(State { version: 0, epoch: 0, claim: None, waiters, value }),
        }
    }
}

impl<V: ?Sized> Var<V> {
    /// Ignores poisoning, which only a `Clone` can cause, and that changes nothing.
    pub(super) fn lock(&self) -> MutexGuard<'_, State<V>> {
        lock(&self.state)
    }

    #[cfg(not(unspool_loom))]
    pub(super) fn address(&self) -> u64 {
        std::ptr::from_ref(self).addr() as u64
    }

    #[cfg(unspool_loom)]
    pub(super) fn address(&self) -> u64 {
        self.serial
    }
}

/// A `T` in a form that is cheap to clone under a lock.
#[derive(Clone)]
pub(super) enum Value<T> {
    /// It owns nothing, so its `Clone` has only bytes to copy.
    Plain(T),
    /// Its `Clone` and `Drop` may do anything, and so run outside the lock.
    Shared(Arc<T>),
}

impl<T> Value<T> {
    pub(super) fn new(value: T) -> Self {
        if std::mem::needs_drop::<T>() { Self::Shared(Arc::new(value)) } else { Self::Plain(value) }
    }
}

impl<T: Clone> Value<T> {
    pub(super) fn into_inner(self) -> T {
        match self {
            Self::Plain(value) => value,
            Self::Shared(value) => Arc::unwrap_or_clone(value),
        }
    }
}
