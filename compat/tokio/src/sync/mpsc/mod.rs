//! Channels with many senders and one receiver: [`unspool::sync::mpsc`].

pub mod error;
mod receiver;
mod sender;

pub use native::{Permit, PermitIterator};
pub use receiver::{Receiver, UnboundedReceiver};
pub use sender::{OwnedPermit, Sender, UnboundedSender, WeakSender, WeakUnboundedSender};

use super::Semaphore;
use unspool::sync::mpsc as native;

/// Makes a channel that holds at most `capacity` messages.
///
/// # Panics
/// If that is zero, or more than [`Semaphore::MAX_PERMITS`].
#[track_caller]
pub fn channel<T>(capacity: usize) -> (Sender<T>, Receiver<T>) {
    assert!(capacity > 0, "mpsc bounded channel requires buffer > 0");
    assert!(capacity <= Semaphore::MAX_PERMITS, "an mpsc channel's capacity is past MAX_PERMITS");
    let (sender, receiver) = native::channel(capacity);
    (Sender(sender), Receiver(receiver))
}

/// Makes a channel that only memory limits.
pub fn unbounded_channel<T>() -> (UnboundedSender<T>, UnboundedReceiver<T>) {
    let (sender, receiver) = native::unbounded_channel();
    (UnboundedSender(sender), UnboundedReceiver(receiver))
}
