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
//! one at a time, so put a large message in an `Arc`.

pub mod error;
mod receiver;
mod ring;
mod sender;

pub use receiver::Receiver;
pub use sender::{Sender, WeakSender};

use super::event_count::EventCount;
use super::wait_queue::{Monitor, WaitQueue};
use crate::primitives::AtomicUsize;
use ring::Ring;

struct Shared<T> {
    ring: Ring<T>,
    /// A message is pushed under this lock.
    audience: Monitor<Audience>,
    senders: AtomicUsize,
    weak_senders: AtomicUsize,
    /// Advances whenever the last receiver goes.
    closings: EventCount,
}

struct Audience {
    receivers: usize,
    /// Receivers that have had every message. A send and the closing evict them.
    waiting: WaitQueue,
    is_closed: bool,
}

/// Makes a channel that keeps at most `capacity` messages, rounded up to a power of two. Room for
/// all of them is allocated at once.
///
/// # Panics
/// If `capacity` is zero, or over `usize::MAX / 2`.
#[track_caller]
pub fn channel<T: Clone>(capacity: usize) -> (Sender<T>, Receiver<T>) {
    let sender = Sender::new(capacity);
    let receiver = sender.subscribe();
    (sender, receiver)
}
