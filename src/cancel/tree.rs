//! The tree of tokens, and those who listen to them. Neither cancelling nor dropping it recurses.

use super::listeners::{Listener, Listeners};
use crate::primitives::{AtomicBool, BriefLock};
use crate::trace::Thread;
use smallvec::SmallVec;
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::task::{Poll, Waker};

pub(super) struct Node {
    /// Set under the lock, and from then on `listeners` stays empty.
    is_cancelled: AtomicBool,
    listeners: BriefLock<Listeners>,
    parents: BriefLock<SmallVec<[Subscription; 1]>>,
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
            listeners: BriefLock::default(),
            parents: BriefLock::default(),
        });
        let adopt = |parent: &Arc<Self>| parent.subscribe(Listener::Child(Arc::downgrade(&node)));
        let parents = parents.into_iter().filter_map(adopt).collect();
        *node.parents.lock() = parents;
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
        let mut listeners = self.listeners.lock();
        self.is_cancelled.store(true, Release);
        listeners.take()
    }

    /// Returns the listener's key. If the node is cancelled already, tells the listener now.
    #[inline]
    fn add(&self, listener: Listener) -> Option<usize> {
        let mut listeners = self.listeners.lock();
        if self.is_cancelled() {
            drop(listeners);
            listener.tell();
            return None;
        }
        Some(listeners.insert(listener))
    }

    fn subscribe(self: &Arc<Self>, listener: Listener) -> Option<Subscription> {
        Some(Subscription { key: self.add(listener)?, node: Some(Arc::clone(self)) })
    }

    /// Has the node cancel `thread`, up to [`remove_thread`](Self::remove_thread).
    #[inline]
    pub(super) fn add_thread(&self, thread: &Thread) {
        thread.canceller().and_then(|thread| self.add(Listener::Thread(thread)));
    }

    #[inline]
    pub(super) fn remove_thread(&self, address: usize) {
        let listener = self.listeners.lock().remove_thread(address);
        drop(listener);
    }

    pub(super) fn poll_cancelled(
        self: &Arc<Self>,
        subscription: &mut Option<Subscription>,
        waker: &Waker,
    ) -> Poll<()> {
        if self.is_cancelled() {
            return Poll::Ready(());
        }
        let is_current =
            |subscription: &Subscription| match self.listeners.lock().get(subscription.key) {
                Some(Listener::Future(listener)) => listener.will_wake(waker),
                _ => false,
            };
        if !subscription.as_ref().is_some_and(is_current) {
            *subscription = self.subscribe(Listener::Future(waker.clone()));
        }
        Poll::Pending
    }

    fn unsubscribe(&self, key: usize) -> Option<Listener> {
        self.listeners.lock().remove(key)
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
        Arc::into_inner(node).map(|node| std::mem::take(&mut *node.parents.lock()))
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
