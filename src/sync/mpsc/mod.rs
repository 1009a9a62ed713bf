//! A [`channel`](super::channel) with one receiver, and with tokio's signatures.
//!
//! The sender is the same type. The receiver cannot be cloned, gives `None` at the end, and can be
//! [polled](Receiver::poll_recv).
//!
//! ```
//! use unspool::sync::mpsc;
//!
//! unspool::run(async {
//!     let (sender, mut receiver) = mpsc::unbounded_channel();
//!     (0..5).for_each(|number| sender.send(number).unwrap());
//!     drop(sender);
//!     let mut batch = Vec::new();
//!     assert_eq!(receiver.recv_many(&mut batch, 4).await, 4);
//!     assert_eq!((receiver.recv().await, receiver.recv().await), (Some(4), None));
//! });
//! ```

pub mod error;
mod receiver;
mod unbounded;

pub use super::{
    OwnedReservation as OwnedPermit, Reservation as Permit, Reservations as PermitIterator, Sender,
    WeakSender,
};
pub use receiver::{Receiver, UnboundedReceiver};
pub use unbounded::{UnboundedSender, WeakUnboundedSender};

use super::channel::Place;

/// Makes a channel that holds at most `capacity` messages.
///
/// # Panics
/// If `capacity` is zero.
#[track_caller]
pub fn channel<T>(capacity: usize) -> (Sender<T>, Receiver<T>) {
    assert!(capacity > 0, "an mpsc channel's capacity cannot be zero: `sync::channel` allows that");
    let (sender, receiver) = super::channel(capacity);
    (sender, Receiver(Place::new(receiver)))
}

/// Makes a channel that is never full, so its `send` does not wait. Nothing but memory limits it,
/// so it is no place for what outsiders send.
pub fn unbounded_channel<T>() -> (UnboundedSender<T>, UnboundedReceiver<T>) {
    let (sender, receiver) = super::unbounded();
    (UnboundedSender(sender), UnboundedReceiver(Place::new(receiver)))
}
