//! How a transaction that keeps failing gets to commit.
//!
//! It takes a ticket, and from then on each of its attempts *claims* the variables that it reads.
//! A commit to a claimed variable is held off until that attempt ends. Between two tickets the
//! older wins: it overrules the younger's claim instead of waiting. So the oldest succeeds whenever
//! it is polled, and nothing has to be reserved for it while it is not.

use super::log::Entry;
use super::waiters::{WaiterKey, Waiters, Wakeups};
use crate::primitives::{AtomicBool, AtomicU64, Mutex, lock};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Waker;

#[cfg(not(unspool_loom))]
static NEXT_TICKET: AtomicU64 = AtomicU64::new(0);
#[cfg(unspool_loom)]
loom::lazy_static! {
    static ref NEXT_TICKET: AtomicU64 = AtomicU64::new(0);
}

/// The lower, the older.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Ticket(u64);

impl Ticket {
    pub(super) fn take() -> Self {
        Self(NEXT_TICKET.fetch_add(1, Relaxed))
    }
}

/// One attempt of a transaction that has a ticket.
pub(super) struct Priority {
    ticket: Ticket,
    /// Set under the lock of the variable that was lost, so whoever can see a later write sees it.
    is_overruled: AtomicBool,
    /// `None` once the attempt has ended.
    held_off: Mutex<Option<Waiters>>,
}

impl Priority {
    pub(super) fn new(ticket: Ticket) -> Arc<Self> {
        let held_off = Mutex::new(Some(Waiters::default()));
        Arc::new(Self { ticket, is_overruled: AtomicBool::new(false), held_off })
    }

    /// Whether an attempt with the `other` priority has to respect this one's claims.
    pub(super) fn outranks(&self, other: Option<&Self>) -> bool {
        other.is_none_or(|other| self.ticket < other.ticket)
    }

    /// Takes a locked variable's `claim`, or returns the older attempt that has it.
    pub(super) fn claim(self: &Arc<Self>, claim: &mut Option<Arc<Self>>) -> Result<(), Arc<Self>> {
        match claim {
            Some(holder) if Arc::ptr_eq(holder, self) => return Ok(()),
            Some(holder) if holder.outranks(Some(self)) => return Err(holder.clone()),
            Some(holder) => holder.overrule(),
            None => {}
        }
        *claim = Some(self.clone());
        Ok(())
    }

    pub(super) fn overrule(&self) {
        self.is_overruled.store(true, Relaxed);
    }

    /// Until it is, all that the attempt has read is still current.
    pub(super) fn is_overruled(&self) -> bool {
        self.is_overruled.load(Relaxed)
    }

    /// Has `waker` woken when the attempt ends, or returns `None` if it has ended.
    pub(super) fn add_waiter(&self, waker: &Waker) -> Option<WaiterKey> {
        let waker = waker.clone();
        let mut held_off = lock(&self.held_off);
        Some(held_off.as_mut()?.insert(waker))
    }

    pub(super) fn remove_waiter(&self, key: WaiterKey) -> Option<Waker> {
        lock(&self.held_off).as_mut()?.remove(key)
    }

    /// Gives up the claims, and adds those who were held off to `wakeups`.
    pub(super) fn end(self: Arc<Self>, entries: &[Entry], wakeups: &mut Wakeups) {
        for entry in entries {
            entry.var.lock().claim.take_if(|holder| Arc::ptr_eq(holder, &self));
        }
        let held_off = lock(&self.held_off).take();
        held_off.expect("an attempt ends once").drain_into(wakeups);
    }
}
