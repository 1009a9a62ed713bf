//! A channel for one message: [`unspool::sync::oneshot`].

use super::wrap::{ends, forward, wait};
use error::{RecvError, TryRecvError};
use std::convert::identity;
use std::pin::Pin;
use std::task::{Context, Poll};
use unspool::sync::oneshot as native;

/// The errors of a oneshot channel.
pub mod error {
    use crate::sync::wrap::{CLOSED, error};

    /// The sender was dropped without sending.
    #[derive(Clone, Debug, PartialEq, Eq)]
    pub struct RecvError(pub(super) ());

    /// Why no message was received at once.
    #[derive(Clone, Debug, PartialEq, Eq)]
    pub enum TryRecvError {
        /// There is none yet.
        Empty,
        /// There will never be one.
        Closed,
    }

    error!(RecvError { _ => CLOSED });
    error!(TryRecvError { Self::Empty => "channel empty", Self::Closed => CLOSED });
}

/// Makes a channel.
#[inline]
pub fn channel<T>() -> (Sender<T>, Receiver<T>) {
    let (sender, receiver) = native::channel();
    (Sender(sender), Receiver(receiver))
}

/// The sending end.
pub struct Sender<T>(native::Sender<T>);

/// The receiving end, which is a future of the message.
pub struct Receiver<T>(native::Receiver<T>);

ends!(Sender, Receiver);

impl<T> Sender<T> {
    /// Sends the message, or gives it back if the receiver has gone.
    #[inline]
    pub fn send(self, message: T) -> Result<(), T> {
        self.0.send(message)
    }

    /// Waits until the receiver has been closed or dropped.
    pub fn closed(&mut self) -> impl Future<Output = ()> {
        wait(self.0.closed(), identity)
    }

    forward! {
        fn is_closed(&self) -> bool;
        fn poll_closed(&mut self, cx: &mut Context<'_>) -> Poll<()>;
    }
}

impl<T> Receiver<T> {
    /// Receives, if that would not wait.
    pub fn try_recv(&mut self) -> Result<T, TryRecvError> {
        self.0.try_recv().map_err(|error| match error {
            native::error::TryRecvError::Empty => TryRecvError::Empty,
            native::error::TryRecvError::Closed => TryRecvError::Closed,
        })
    }

    /// Like awaiting it, but blocks the OS thread. It panics in a task.
    #[track_caller]
    pub fn blocking_recv(self) -> Result<T, RecvError> {
        self.0.blocking_recv().map_err(|_| RecvError(()))
    }

    forward! {
        fn close(&mut self);
        fn is_terminated(&self) -> bool;
        fn is_empty(&self) -> bool;
    }
}

impl<T> Future for Receiver<T> {
    type Output = Result<T, RecvError>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        Pin::new(&mut self.0).poll(cx).map_err(|_| RecvError(()))
    }
}
