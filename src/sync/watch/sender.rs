use super::super::event_count::EventCount;
use super::error::SendError;
use super::{CLOSED, Receiver, Ref, Shared, VERSION};
use crate::primitives::{AtomicUsize, RwLock};
use crate::trace::ResourceKind;
use std::fmt;
use std::future::poll_fn;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::{Arc, PoisonError};

/// The sending end of a [`watch`](super) channel, for any OS thread. Dropping the last one closes
/// the channel.
pub struct Sender<T>(Arc<Shared<T>>);

impl<T> Sender<T> {
    /// Makes a channel that holds `value` and has no receiver yet.
    pub fn new(value: T) -> Self {
        Self(Arc::new(Shared {
            value: RwLock::new(value),
            changes: EventCount::new(),
            closings: EventCount::new(),
            senders: AtomicUsize::new(1),
            receivers: AtomicUsize::new(0),
        }))
    }

    /// Replaces the value, and wakes the receivers.
    ///
    /// # Errors
    /// If there is no receiver. The value is then left as it was, and the error has the new one.
    #[inline]
    pub fn send(&self, value: T) -> Result<(), SendError<T>> {
        if self.is_closed() {
            return Err(SendError(value));
        }
        self.send_replace(value);
        Ok(())
    }

    /// Replaces the value even if there is no receiver, and returns the old one.
    #[inline]
    pub fn send_replace(&self, mut value: T) -> T {
        self.send_modify(|old| std::mem::swap(old, &mut value));
        value
    }

    /// Changes the value in place even if there is no receiver, and wakes those that there are.
    #[inline]
    pub fn send_modify(&self, modify: impl FnOnce(&mut T)) {
        self.send_if_modified(|value| {
            modify(value);
            true
        });
    }

    /// Like [`send_modify`](Self::send_modify), but it counts as a change only if `modify` returns
    /// true, which is also the result. If `modify` panics, the channel stays usable.
    #[inline]
    pub fn send_if_modified(&self, modify: impl FnOnce(&mut T) -> bool) -> bool {
        let mut value = self.0.value.write().unwrap_or_else(PoisonError::into_inner);
        if !modify(&mut value) {
            return false;
        }
        let waiters = self.0.changes.advance(VERSION);
        drop(value);
        waiters.wake();
        true
    }

    /// The latest value.
    pub fn borrow(&self) -> Ref<'_, T> {
        Ref { has_changed: false, ..self.0.borrow(&mut 0) }
    }

    /// Makes a receiver that counts the present value as seen.
    pub fn subscribe(&self) -> Receiver<T> {
        Receiver::new(&self.0, self.0.version())
    }

    /// Waits until there is no receiver. Cancelling it has no effect.
    pub fn closed(&self) -> impl Future<Output = ()> {
        let mut listener = self.0.closings.listen(ResourceKind::Closing);
        poll_fn(move |cx| listener.poll_until(cx, |_| self.is_closed().then_some(())))
    }

    /// Whether there is no receiver at this moment.
    #[inline]
    pub fn is_closed(&self) -> bool {
        self.receiver_count() == 0
    }

    /// How many receivers there are.
    #[inline]
    pub fn receiver_count(&self) -> usize {
        self.0.receivers.load(Acquire)
    }

    /// How many senders there are.
    pub fn sender_count(&self) -> usize {
        self.0.senders.load(Relaxed)
    }

    /// Whether both are of one channel.
    pub fn same_channel(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl<T> Clone for Sender<T> {
    fn clone(&self) -> Self {
        self.0.senders.fetch_add(1, Relaxed);
        Self(Arc::clone(&self.0))
    }
}

impl<T> Drop for Sender<T> {
    fn drop(&mut self) {
        if self.0.senders.fetch_sub(1, AcqRel) == 1 {
            self.0.changes.advance(CLOSED).wake();
        }
    }
}

impl<T: Default> Default for Sender<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> fmt::Debug for Sender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sender").field("receivers", &self.receiver_count()).finish_non_exhaustive()
    }
}
