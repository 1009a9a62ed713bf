//! A channel for one message, such as the reply to a request.
//!
//! ```
//! use unspool::sync::oneshot;
//!
//! unspool::run(async {
//!     let (sender, receiver) = oneshot::channel();
//!     unspool::fork(async move { sender.send(7).unwrap() }).await;
//!     assert_eq!(receiver.await, Ok(7));
//! });
//! ```
//!
//! For one result that many await, see [`Promise`](super::Promise).

mod raw;
mod receiver;
mod spare;

// The contract checker finds futures by their bare names, and no other `Receiver` is one.
pub use receiver::OneshotReceiver as Receiver;

use crate::trace::{Event, ResourceKind};
use raw::{End, SENDER};
use std::fmt;
use std::future::poll_fn;
use std::task::{Context, Poll, ready};

/// The errors of a [`oneshot`](super::oneshot) channel.
pub mod error {
    pub use crate::sync::{RecvError, TryRecvError};
}

/// Makes a channel for one message.
#[inline]
pub fn channel<T>() -> (Sender<T>, Receiver<T>) {
    let (sender, receiver) = raw::ends();
    (Sender(sender), Receiver(Some(receiver)))
}

/// The sending end of a [`oneshot`](self) channel, for any OS thread. Dropping it fails the
/// receiver.
pub struct Sender<T>(End<T, SENDER>);

impl<T> Sender<T> {
    /// Sends, which never waits.
    ///
    /// # Errors
    /// If the receiver is closed or gone. The error is the message.
    #[inline]
    pub fn send(self, message: T) -> Result<(), T> {
        self.0.send(message)
    }

    /// Whether the receiver is closed or gone.
    pub fn is_closed(&self) -> bool {
        self.0.is_done()
    }

    /// Waits until the receiver is closed or gone, so that work which nobody wants can be given up.
    /// Cancelling it has no effect.
    pub fn closed(&mut self) -> impl Future<Output = ()> {
        poll_fn(|cx| self.poll_closed(cx))
    }

    /// Polls for what [`closed`](Self::closed) waits for. Only the latest waker is woken.
    pub fn poll_closed(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        ready!(self.0.poll_proceed(cx.waker()));
        Event::after_try(self.0.poll_done(cx.waker()), ResourceKind::Closing, self.0.shared())
    }
}

impl<T> fmt::Debug for Sender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sender").field("is_closed", &self.is_closed()).finish_non_exhaustive()
    }
}
