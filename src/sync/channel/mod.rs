//! Channels with any number of senders and receivers.

mod errors;
mod receiver;
mod reservation;
mod sender;
mod state;
mod weak;

pub use errors::{RecvError, SendError, SendTimeoutError, TryRecvError, TrySendError};
pub use receiver::{Messages, Receiver};
pub use reservation::{OwnedReservation, Reservation, Reservations};
pub use sender::Sender;
pub use weak::WeakSender;

pub(super) use receiver::Place;

use super::wait_queue::Monitor;
use state::State;
use std::sync::Arc;

type Shared<T> = Arc<Monitor<State<T>>>;

/// Makes a channel that holds at most `capacity` messages. Both ends can be cloned, and each
/// message goes to one receiver.
///
/// Its buffer grows as messages come. With a capacity of zero it is a *rendezvous*: a send waits
/// until a receiver is waiting. Should that receiver be cancelled just then, the message stays for
/// the next.
///
/// ```
/// unspool::run(async {
///     let (sender, receiver) = unspool::sync::channel(1);
///     unspool::fork(async move {
///         for number in 0..3 {
///             sender.send(number).await.unwrap();
///         }
///     })
///     .await;
///     let mut sum = 0;
///     while let Ok(number) = receiver.recv().await {
///         sum += number;
///     }
///     assert_eq!(sum, 3);
/// });
/// ```
pub fn channel<T>(capacity: usize) -> (Sender<T>, Receiver<T>) {
    let shared = Arc::new(Monitor::new(State::new(capacity)));
    (Sender(Arc::clone(&shared)), Receiver(shared))
}

/// Makes a [`channel`] that is never full. Nothing but memory limits it, so it is no place for what
/// outsiders send.
pub fn unbounded<T>() -> (Sender<T>, Receiver<T>) {
    channel(usize::MAX)
}
