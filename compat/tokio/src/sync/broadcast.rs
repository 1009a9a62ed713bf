//! A channel whose every receiver gets every message: [`unspool::sync::broadcast`].

use super::wrap::{ends, forward, wait};
use error::{RecvError, SendError, TryRecvError};
use std::convert::identity;
use unspool::sync::broadcast as native;

/// The errors of a broadcast channel.
pub mod error {
    use crate::sync::wrap::{CLOSED, error};

    /// There is no receiver. It holds the message.
    #[derive(Debug)]
    pub struct SendError<T>(pub T);

    /// Why no message was received.
    #[derive(Clone, Debug, PartialEq, Eq)]
    pub enum RecvError {
        /// There will never be one.
        Closed,
        /// The receiver fell behind, and missed so many.
        Lagged(u64),
    }

    /// Why no message was received at once.
    #[derive(Clone, Debug, PartialEq, Eq)]
    pub enum TryRecvError {
        /// There is none now.
        Empty,
        /// There will never be one.
        Closed,
        /// The receiver fell behind, and missed so many.
        Lagged(u64),
    }

    error!(SendError<T: std::fmt::Debug> { _ => CLOSED });
    error!(RecvError {
        Self::Closed => CLOSED,
        Self::Lagged(missed) => format_args!("channel lagged by {missed}"),
    });
    error!(TryRecvError {
        Self::Empty => "channel empty",
        Self::Closed => CLOSED,
        Self::Lagged(missed) => RecvError::Lagged(*missed),
    });
}

/// Makes a channel that keeps the last `capacity` messages. It panics if that is zero or too many.
#[track_caller]
pub fn channel<T: Clone>(capacity: usize) -> (Sender<T>, Receiver<T>) {
    let (sender, receiver) = native::channel(capacity);
    (Sender(sender), Receiver(receiver))
}

/// A sending end.
pub struct Sender<T>(native::Sender<T>);

/// A [`Sender`] that does not keep the channel open.
pub struct WeakSender<T>(native::WeakSender<T>);

/// A receiving end.
pub struct Receiver<T>(native::Receiver<T>);

ends!(Clone: Sender, WeakSender);
ends!(Receiver);

impl<T> Sender<T> {
    /// Makes a [`channel`] that has no receiver yet.
    #[track_caller]
    pub fn new(capacity: usize) -> Self {
        Self(native::Sender::new(capacity))
    }

    /// Sends without waiting, and says how many receivers there are.
    pub fn send(&self, message: T) -> Result<usize, SendError<T>> {
        self.0.send(message).map_err(|error| SendError(error.0))
    }

    /// Makes a receiver of what is sent from now on.
    pub fn subscribe(&self) -> Receiver<T> {
        Receiver(self.0.subscribe())
    }

    /// Makes a sender that does not keep the channel open.
    #[must_use = "this sender stays as it is"]
    pub fn downgrade(&self) -> WeakSender<T> {
        WeakSender(self.0.downgrade())
    }

    /// Waits until there is no receiver.
    pub fn closed(&self) -> impl Future<Output = ()> {
        wait(self.0.closed(), identity)
    }

    forward! {
        fn len(&self) -> usize;
        fn is_empty(&self) -> bool;
        fn receiver_count(&self) -> usize;
        fn same_channel(&self, other) -> bool;
        fn strong_count(&self) -> usize;
        fn weak_count(&self) -> usize;
    }
}

impl<T> WeakSender<T> {
    /// A sender, if there still is one.
    #[must_use]
    pub fn upgrade(&self) -> Option<Sender<T>> {
        self.0.upgrade().map(Sender)
    }

    forward! {
        fn strong_count(&self) -> usize;
        fn weak_count(&self) -> usize;
    }
}

impl<T> Receiver<T> {
    forward! {
        fn len(&self) -> usize;
        fn is_empty(&self) -> bool;
        fn same_channel(&self, other) -> bool;
        fn sender_strong_count(&self) -> usize;
        fn sender_weak_count(&self) -> usize;
        fn is_closed(&self) -> bool;
    }
}

impl<T: Clone> Receiver<T> {
    /// Makes another receiver, of what is sent from now on.
    pub fn resubscribe(&self) -> Self {
        Self(self.0.resubscribe())
    }

    /// Waits for the next message. The last receiver to get one gets the original, not a clone.
    pub fn recv(&mut self) -> impl Future<Output = Result<T, RecvError>> {
        wait(self.0.recv(), |outcome| outcome.map_err(not_received))
    }

    /// Receives, if that would not wait.
    pub fn try_recv(&mut self) -> Result<T, TryRecvError> {
        self.0.try_recv().map_err(|error| match error {
            native::error::TryRecvError::Empty => TryRecvError::Empty,
            native::error::TryRecvError::Closed => TryRecvError::Closed,
            native::error::TryRecvError::Lagged(missed) => TryRecvError::Lagged(missed),
        })
    }

    /// Like [`recv`](Self::recv), but blocks the OS thread. It panics in a task.
    #[track_caller]
    pub fn blocking_recv(&mut self) -> Result<T, RecvError> {
        self.0.blocking_recv().map_err(not_received)
    }
}

fn not_received(error: native::error::RecvError) -> RecvError {
    match error {
        native::error::RecvError::Closed => RecvError::Closed,
        native::error::RecvError::Lagged(missed) => RecvError::Lagged(missed),
    }
}
