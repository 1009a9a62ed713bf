use super::error::SendError;
use super::{Sender, WeakSender};
use std::fmt;

/// The sending end of an [`unbounded_channel`](super::unbounded_channel), for any OS thread.
/// Dropping the last one closes the channel.
pub struct UnboundedSender<T>(pub(super) Sender<T>);

/// An [`UnboundedSender`] that does not keep its channel open.
pub struct WeakUnboundedSender<T>(WeakSender<T>);

impl<T> UnboundedSender<T> {
    /// Sends, which never waits.
    ///
    /// # Errors
    /// If the channel is closed. The error has the message.
    #[inline]
    pub fn send(&self, message: T) -> Result<(), SendError<T>> {
        self.0.try_send(message).map_err(|refusal| SendError(refusal.into_inner()))
    }

    /// Waits until the receiver is closed or gone. Cancelling it has no effect.
    pub fn closed(&self) -> impl Future<Output = ()> {
        self.0.closed()
    }

    /// Whether the receiver is closed or gone.
    pub fn is_closed(&self) -> bool {
        self.0.is_closed()
    }

    /// Whether both are of one channel.
    pub fn same_channel(&self, other: &Self) -> bool {
        self.0.same_channel(&other.0)
    }

    /// Makes a sender that does not keep the channel open.
    #[must_use = "this sender stays as it is"]
    pub fn downgrade(&self) -> WeakUnboundedSender<T> {
        WeakUnboundedSender(self.0.downgrade())
    }

    /// How many senders there are.
    pub fn strong_count(&self) -> usize {
        self.0.strong_count()
    }

    /// How many weak senders there are.
    pub fn weak_count(&self) -> usize {
        self.0.weak_count()
    }
}

impl<T> WeakUnboundedSender<T> {
    /// Makes a sender, unless the last one has been dropped.
    pub fn upgrade(&self) -> Option<UnboundedSender<T>> {
        self.0.upgrade().map(UnboundedSender)
    }

    /// How many senders there are.
    pub fn strong_count(&self) -> usize {
        self.0.strong_count()
    }

    /// How many weak senders there are.
    pub fn weak_count(&self) -> usize {
        self.0.weak_count()
    }
}

impl<T> Clone for UnboundedSender<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Clone for WeakUnboundedSender<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> fmt::Debug for UnboundedSender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("UnboundedSender")
            .field("is_closed", &self.is_closed())
            .finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for WeakUnboundedSender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WeakUnboundedSender").finish_non_exhaustive()
    }
}
