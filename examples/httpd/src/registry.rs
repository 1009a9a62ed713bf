//! Which connections there are: to limit them, and to tell them when the server drains.

use slab::Slab;
use std::future::poll_fn;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::task::{Poll, Waker};
use unspool::cancel::Token;

/// A connection leaves its waker here once. Waiting on the token would take its lock for each
/// request, and more memory than an idle connection has to spare.
#[derive(Debug, Default)]
pub(crate) struct Registry {
    wakers: Mutex<Slab<Waker>>,
    draining: Token,
    drained: Token,
}

/// A connection's place, which it must [remove](Registry::remove).
pub(crate) struct Slot(u32);

impl Registry {
    pub(crate) fn admit(&self, limit: usize) -> Option<Slot> {
        let mut wakers = self.wakers();
        let number = wakers.vacant_key().try_into().ok().filter(|_| wakers.len() < limit)?;
        wakers.insert(Waker::noop().clone());
        Some(Slot(number))
    }

    /// Has the calling thread woken when draining begins.
    pub(crate) fn wake_on_drain(&self, slot: &Slot) -> impl Future<Output = ()> {
        poll_fn(|cx| {
            self.wakers()[slot.0 as usize].clone_from(cx.waker());
            Poll::Ready(())
        })
    }

    pub(crate) fn remove(&self, slot: &Slot) {
        let mut wakers = self.wakers();
        let _waker = wakers.remove(slot.0 as usize);
        let is_last = wakers.is_empty() && self.is_draining();
        drop(wakers);
        if is_last {
            self.drained.cancel();
        }
    }

    pub(crate) fn count(&self) -> usize {
        self.wakers().len()
    }

    pub(crate) fn is_draining(&self) -> bool {
        self.draining.is_cancelled()
    }

    pub(crate) async fn drain_begins(&self) {
        self.draining.cancelled().await;
    }

    /// Tells every connection, and waits until all have left.
    pub(crate) async fn drain(&self) {
        self.draining.cancel();
        let wakers: Vec<Waker> = self.wakers().iter().map(|(_, waker)| waker.clone()).collect();
        if !wakers.is_empty() {
            wakers.into_iter().for_each(Waker::wake);
            self.drained.cancelled().await;
        }
    }

    fn wakers(&self) -> MutexGuard<'_, Slab<Waker>> {
        self.wakers.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
