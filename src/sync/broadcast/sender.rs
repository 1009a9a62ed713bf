use super::super::event_count::EventCount;
use super::super::wait_queue::{Monitor, WaitQueue};
use super::error::SendError;
use super::{Audience, Receiver, Ring, Shared};
use crate::primitives::AtomicUsize;
use crate::trace::ResourceKind;
use std::fmt;
use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

/// The sending end of a [`broadcast`](super) channel, for any OS thread. Dropping the last one
/// closes the channel.
pub struct Sender<T>(Arc<Shared<T>>);

/// A [`Sender`] that does not keep its channel open.
pub struct WeakSender<T>(Arc<Shared<T>>);

impl<T> Sender<T> {
    /// Makes a [`channel`](super::channel) that has no receiver yet.
    ///
    /// # Panics
    /// If `capacity` is zero, or over `usize::MAX / 2`.
    #[track_caller]
    pub fn new(capacity: usize) -> Self {
        assert!(
            (1..=usize::MAX / 2).contains(&capacity),
            "a broadcast channel's capacity must be from 1 to `usize::MAX / 2`, not {capacity}"
        );
        Self(Arc::new(Shared {
            ring: Ring::new(capacity),
            audience: Monitor::new(Audience {
                receivers: 0,
                waiting: WaitQueue::new(),
                is_closed: false,
            }),
            senders: AtomicUsize::new(1),
            weak_senders: AtomicUsize::new(0),
            closings: EventCount::new(),
        }))
    }

    /// Sends to every receiver that exists now, and returns how many those are. If the channel is
    /// full, its oldest message is dropped.
    ///
    /// # Errors
    /// If there is no receiver. The error has the message. A later send may succeed.
    #[inline]
    pub fn send(&self, message: T) -> Result<usize, SendError<T>> {
        let Shared { ring, audience, .. } = &*self.0;
        let (receivers, displaced, waiters) =
            audience.with(|audience, _| match audience.receivers {
                0 => Err(SendError(message)),
                count => Ok((count, ring.push(message, count), audience.waiting.evict_all())),
            })?;
        waiters.wake();
        drop(displaced);
        Ok(receivers)
    }

    /// Makes a receiver of the messages that are sent from now on.
    pub fn subscribe(&self) -> Receiver<T> {
        Receiver::new(&self.0)
    }

    /// Waits until there is no receiver. Cancelling it has no effect.
    pub fn closed(&self) -> impl Future<Output = ()> {
        let mut listener = self.0.closings.listen(ResourceKind::Closing);
        poll_fn(move |cx| listener.poll_until(cx, |_| (self.receiver_count() == 0).then_some(())))
    }

    /// How many messages the channel keeps, because some receiver has yet to get them.
    pub fn len(&self) -> usize {
        self.0.ring.len()
    }

    /// Whether it keeps none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// How many receivers there are.
    pub fn receiver_count(&self) -> usize {
        self.0.audience.with(|audience, _| audience.receivers)
    }

    /// Whether both are of one channel.
    pub fn same_channel(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// Makes a sender that does not keep the channel open.
    #[must_use = "this sender stays as it is"]
    pub fn downgrade(&self) -> WeakSender<T> {
        WeakSender::new(&self.0)
    }

    /// How many senders there are.
    pub fn strong_count(&self) -> usize {
        self.0.senders.load(Acquire)
    }

    /// How many weak senders there are.
    pub fn weak_count(&self) -> usize {
        self.0.weak_senders.load(Relaxed)
    }
}

impl<T> WeakSender<T> {
    fn new(shared: &Arc<Shared<T>>) -> Self {
        shared.weak_senders.fetch_add(1, Relaxed);
        Self(Arc::clone(shared))
    }

    /// Makes a sender, unless the last one has been dropped.
    pub fn upgrade(&self) -> Option<Sender<T>> {
        let add_one = |count| (count > 0).then_some(count + 1);
        self.0.senders.fetch_update(Relaxed, Relaxed, add_one).ok()?;
        Some(Sender(Arc::clone(&self.0)))
    }

    /// How many senders there are.
    pub fn strong_count(&self) -> usize {
        self.0.senders.load(Acquire)
    }

    /// How many weak senders there are.
    pub fn weak_count(&self) -> usize {
        self.0.weak_senders.load(Relaxed)
    }
}

impl<T> Clone for Sender<T> {
    fn clone(&self) -> Self {
        self.0.senders.fetch_add(1, Relaxed);
        Self(Arc::clone(&self.0))
    }
}

impl<T> Clone for WeakSender<T> {
    fn clone(&self) -> Self {
        Self::new(&self.0)
    }
}

impl<T> Drop for Sender<T> {
    fn drop(&mut self) {
        if self.0.senders.fetch_sub(1, AcqRel) == 1 {
            let waiters = self.0.audience.with(|audience, _| {
                audience.is_closed = true;
                audience.waiting.evict_all()
            });
            waiters.wake();
        }
    }
}

impl<T> Drop for WeakSender<T> {
    fn drop(&mut self) {
        self.0.weak_senders.fetch_sub(1, Relaxed);
    }
}

impl<T> fmt::Debug for Sender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sender").field("receivers", &self.receiver_count()).finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for WeakSender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WeakSender").finish_non_exhaustive()
    }
}
