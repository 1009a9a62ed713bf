use super::error::{SendError, SendTimeoutError, TrySendError};
use super::{Permit, PermitIterator, native};
use crate::sync::wrap::{ends, forward, wait};
use std::convert::identity;
use std::time::Duration;

/// A sending end of a [`channel`](super::channel).
pub struct Sender<T>(pub(super) native::Sender<T>);

/// A sending end of an [`unbounded_channel`](super::unbounded_channel).
pub struct UnboundedSender<T>(pub(super) native::UnboundedSender<T>);

/// A [`Sender`] that does not keep the channel open.
pub struct WeakSender<T>(native::WeakSender<T>);

/// An [`UnboundedSender`] that does not keep the channel open.
pub struct WeakUnboundedSender<T>(native::WeakUnboundedSender<T>);

/// Room for one message, with the sender that reserved it.
pub struct OwnedPermit<T>(native::OwnedPermit<T>);

ends!(Clone: Sender, UnboundedSender, WeakSender, WeakUnboundedSender);
ends!(OwnedPermit);

fn unsent<T>(error: native::error::SendError<T>) -> SendError<T> {
    SendError(error.0)
}

fn refused<T, U>(error: native::error::TrySendError<T>, wrap: fn(T) -> U) -> TrySendError<U> {
    match error {
        native::error::TrySendError::Full(held) => TrySendError::Full(wrap(held)),
        native::error::TrySendError::Closed(held) => TrySendError::Closed(wrap(held)),
    }
}

impl<T> Sender<T> {
    /// Waits for room, and sends.
    #[inline]
    pub fn send(&self, message: T) -> impl Future<Output = Result<(), SendError<T>>> {
        wait(self.0.send(message), |outcome| outcome.map_err(unsent))
    }

    /// Sends, if that would not wait.
    #[inline]
    pub fn try_send(&self, message: T) -> Result<(), TrySendError<T>> {
        self.0.try_send(message).map_err(|error| refused(error, identity))
    }

    /// Like [`send`](Self::send), but gives up after `duration`. It panics outside a runtime.
    pub async fn send_timeout(
        &self,
        message: T,
        duration: Duration,
    ) -> Result<(), SendTimeoutError<T>> {
        match crate::time::timeout(duration, self.0.reserve()).await {
            Ok(Ok(permit)) => permit.send(message),
            Ok(Err(_)) => return Err(SendTimeoutError::Closed(message)),
            Err(_) => return Err(SendTimeoutError::Timeout(message)),
        }
        Ok(())
    }

    /// Like [`send`](Self::send), but blocks the OS thread. It panics in a task.
    #[track_caller]
    pub fn blocking_send(&self, message: T) -> Result<(), SendError<T>> {
        self.0.blocking_send(message).map_err(unsent)
    }

    /// Waits for room for one message, and keeps it.
    pub fn reserve(&self) -> impl Future<Output = Result<Permit<'_, T>, SendError<()>>> {
        wait(self.0.reserve(), |outcome| outcome.map_err(unsent))
    }

    /// Like [`reserve`](Self::reserve), for `count` messages.
    pub fn reserve_many(
        &self,
        count: usize,
    ) -> impl Future<Output = Result<PermitIterator<'_, T>, SendError<()>>> {
        wait(self.0.reserve_many(count), |outcome| outcome.map_err(unsent))
    }

    /// Like [`reserve`](Self::reserve), for a permit that borrows nothing.
    pub fn reserve_owned(self) -> impl Future<Output = Result<OwnedPermit<T>, SendError<()>>> {
        wait(self.0.reserve_owned(), |outcome| outcome.map(OwnedPermit).map_err(unsent))
    }

    /// Like [`reserve`](Self::reserve), if that would not wait.
    pub fn try_reserve(&self) -> Result<Permit<'_, T>, TrySendError<()>> {
        self.0.try_reserve().map_err(|error| refused(error, identity))
    }

    /// Like [`reserve_many`](Self::reserve_many), if that would not wait.
    pub fn try_reserve_many(
        &self,
        count: usize,
    ) -> Result<PermitIterator<'_, T>, TrySendError<()>> {
        self.0.try_reserve_many(count).map_err(|error| refused(error, identity))
    }

    /// Like [`reserve_owned`](Self::reserve_owned), if that would not wait.
    pub fn try_reserve_owned(self) -> Result<OwnedPermit<T>, TrySendError<Self>> {
        self.0.try_reserve_owned().map(OwnedPermit).map_err(|error| refused(error, Self))
    }

    forward! {
        fn capacity(&self) -> usize;
        fn max_capacity(&self) -> usize;
    }
}

impl<T> UnboundedSender<T> {
    /// Sends, which never waits.
    #[inline]
    pub fn send(&self, message: T) -> Result<(), SendError<T>> {
        self.0.send(message).map_err(unsent)
    }
}

macro_rules! sender {
    ($sender:ident, $weak:ident) => {
        impl<T> $sender<T> {
            /// Waits until the receiver has been closed or dropped.
            pub fn closed(&self) -> impl Future<Output = ()> {
                wait(self.0.closed(), identity)
            }

            /// Makes a sender that does not keep the channel open.
            #[must_use = "this sender stays as it is"]
            pub fn downgrade(&self) -> $weak<T> {
                $weak(self.0.downgrade())
            }

            forward! {
                fn is_closed(&self) -> bool;
                fn same_channel(&self, other) -> bool;
                fn strong_count(&self) -> usize;
                fn weak_count(&self) -> usize;
            }
        }

        impl<T> $weak<T> {
            /// A sender, if there still is one.
            pub fn upgrade(&self) -> Option<$sender<T>> {
                self.0.upgrade().map($sender)
            }

            forward! {
                fn strong_count(&self) -> usize;
                fn weak_count(&self) -> usize;
            }
        }
    };
}
sender!(Sender, WeakSender);
sender!(UnboundedSender, WeakUnboundedSender);

impl<T> OwnedPermit<T> {
    /// Sends, and gives the sender back.
    pub fn send(self, message: T) -> Sender<T> {
        Sender(self.0.send(message))
    }

    /// Gives the room up, and the sender back.
    pub fn release(self) -> Sender<T> {
        Sender(self.0.release())
    }

    /// Whether the room is in the channel of `sender`.
    pub fn same_channel_as_sender(&self, sender: &Sender<T>) -> bool {
        self.0.same_channel_as_sender(&sender.0)
    }

    forward! {
        fn same_channel(&self, other) -> bool;
    }
}
