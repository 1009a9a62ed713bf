//! The tree of tokens, and those who listen to them. Neither cancelling nor dropping it recurses.

use crate::machine::Canceller;
use crate::primitives::{AtomicBool, Mutex, lock};
use slab::Slab;
use smallvec::SmallVec;
use std::collections::VecDeque;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, Weak};
use std::task::{Poll, Waker};

/// An empty list keeps no more room than this.
const MAX_IDLE_LISTENERS: usize = 64;

pub(super) struct Node {
    /// Set under the lock, and from then on `listeners` stays empty.
    is_cancelled: AtomicBool,
    listeners: Mutex<Slab<Listener>>,
    parents: Mutex<SmallVec<[Subscription; 1]>>,
}

pub(super) enum Listener {
    Child(Weak<Node>),
    Thread(Canceller),
    Future(Waker),
}

/// A listener's place in a node's list, which it leaves when this is dropped.
pub(super) struct Subscription {
    node: Option<Arc<Node>>,
    key: usize,
}

impl Node {
    /// A node that is cancelled with any of `parents`.
    pub(super) fn new<'a>(parents: impl IntoIterator<Item = &'a Arc<Self>>) -> Arc<Self> {
        let node = Arc::new(Self {
            is_cancelled: AtomicBool::new(false),
            listeners: Mutex::default(),
            parents: Mutex::default(),
        });
        let adopt = |parent: &Arc<Self>| parent.subscribe(Listener::Child(Arc::downgrade(&node)));
        let parents = parents.into_iter().filter_map(adopt).collect();
        *lock(&node.parents) = parents;
        node
    }

    #[inline]
    pub(super) fn is_cancelled(&self) -> bool {
        self.is_cancelled.load(Acquire)
    }

    /// Marks every node below this one before it tells any thread, so none sees half of it.
    pub(super) fn cancel(&self) {
        let mut left = VecDeque::from_iter(self.mark());
        let mut leaves = Vec::new();
        while let Some(listener) = left.pop_front() {
            match listener {
                Listener::Child(child) => {
                    left.extend(child.upgrade().iter().flat_map(|c| c.mark()))
                }
                leaf => leaves.push(leaf),
            }
        }
        leaves.into_iter().for_each(Listener::tell);
    }

    fn mark(&self) -> impl Iterator<Item = Listener> + use<> {
        let mut listeners = lock(&self.listeners);
        self.is_cancelled.store(true, Release);
        std::mem::take(&mut *listeners).into_iter().map(|(_, listener)| listener)
    }

    /// If the node is cancelled already, tells the listener now.
    pub(super) fn subscribe(self: &Arc<Self>, listener: Listener) -> Option<Subscription> {
        let mut listeners = lock(&self.listeners);
        if self.is_cancelled() {
            drop(listeners);
            listener.tell();
            return None;
        }
        Some(Subscription { key: listeners.insert(listener), node: Some(Arc::clone(self)) })
    }

    pub(super) fn poll_cancelled(
        self: &Arc<Self>,
        subscription: &mut Option<Subscription>,
        waker: &Waker,
    ) -> Poll<()> {
        if self.is_cancelled() {
            return Poll::Ready(());
        }
        let is_current = |Subscription { key, .. }: &Subscription| matches!(lock(&self.listeners).get(*key), Some(Listener::Future(w)) if w.will_wake(waker));
        if !subscription.as_ref().is_some_and(is_current) {
            *subscription = self.subscribe(Listener::Future(waker.clone()));
        }
        Poll::Pending
    }

    fn unsubscribe(&self, key: usize) -> Option<Listener> {
        let mut listeners = lock(&self.listeners);
        let listener = listeners.try_remove(key);
        if listeners.is_empty() && listeners.capacity() > MAX_IDLE_LISTENERS {
            *listeners = Slab::new();
        }
        listener
    }
}

impl Listener {
    fn tell(self) {
        match self {
            Self::Child(child) => child.upgrade().iter().for_each(|child| child.cancel()),
            Self::Thread(thread) => thread.cancel(),
            Self::Future(waker) => waker.wake(),
        }
    }
}

impl Subscription {
    /// Returns the node's own subscriptions, if this was all that kept it.
    fn end(&mut self) -> Option<SmallVec<[Self; 1]>> {
        let node = self.node.take()?;
        drop(node.unsubscribe(self.key));
        Arc::into_inner(node).map(|node| std::mem::take(&mut *lock(&node.parents)))
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        let mut left = self.end().unwrap_or_default();
        while let Some(mut next) = left.pop() {
            left.extend(next.end().into_iter().flatten());
        }
    }
}
