//! A channel on which every receiver gets every message.
//!
//! A send never waits. The channel keeps a message until all have received it, or until newer ones
//! need its room. A receiver that has fallen so far behind is told how many it has
//! [missed](error::RecvError::Lagged), and goes on with the oldest that is left.
//!
//! ```
//! use unspool::sync::broadcast::{self, error::RecvError};
//!
//! unspool::run(async {
//!     let (sender, mut quick) = broadcast::channel(2);
//!     let mut slow = sender.subscribe();
//!     for number in 0..5 {
//!         sender.send(number).unwrap();
//!         assert_eq!(quick.recv().await, Ok(number));
//!     }
//!     assert_eq!(slow.recv().await, Err(RecvError::Lagged(3)));
//!     assert_eq!(slow.recv().await, Ok(3));
//! });
//! ```
//!
//! The last receiver of a message gets the message itself. The others get clones, which are made
//! under the channel's lock, so put a large message in an `Arc`.

pub mod error;
mod receiver;
mod sender;
mod state;

pub use receiver::Receiver;
pub use sender::{Sender, WeakSender};

use super::event_count::EventCount;
use super::wait_queue::Monitor;
use crate::primitives::AtomicUsize;
use state::State;

struct Shared<T> {
    state: Monitor<State<T>>,
    /// Outside the lock, as cloning a message may clone a sender.
    senders: AtomicUsize,
    weak_senders: AtomicUsize,
    /// Advances whenever the last receiver goes.
    closings: EventCount,
}

/// Makes a channel that keeps at most `capacity` messages, rounded up to a power of two. Its buffer
/// grows as messages come.
///
/// # Panics
/// If `capacity` is zero, or over `usize::MAX / 2`.
#[track_caller]
pub fn channel<T: Clone>(capacity: usize) -> (Sender<T>, Receiver<T>) {
    let sender = Sender::new(capacity);
    let receiver = sender.subscribe();
    (sender, receiver)
}
