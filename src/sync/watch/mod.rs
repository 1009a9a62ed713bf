//! A channel that holds one value, whose receivers wait for it to change.
//!
//! A receiver that is slow sees only the latest value. It suits settings, states and shutdown
//! flags.
//!
//! ```
//! use unspool::sync::watch;
//!
//! unspool::run(async {
//!     let (sender, mut receiver) = watch::channel("starting");
//!     unspool::fork(async move { sender.send("serving").unwrap() }).await;
//!     receiver.changed().await.unwrap();
//!     assert_eq!(*receiver.borrow_and_update(), "serving");
//!     assert!(receiver.changed().await.is_err());
//! });
//! ```

mod receiver;
mod sender;

pub use receiver::Receiver;
pub use sender::Sender;

use super::event_count::EventCount;
use crate::primitives::{AtomicUsize, RwLock, RwLockReadGuard};
use std::fmt;
use std::ops::Deref;
use std::sync::PoisonError;

/// The errors of a [`watch`](super::watch) channel.
pub mod error {
    pub use crate::sync::{RecvError, SendError};
}

/// Added to `Shared::changes` once, by the last sender.
const CLOSED: u64 = 1;
/// Added to `Shared::changes` for each value.
const VERSION: u64 = 2;

struct Shared<T> {
    value: RwLock<T>,
    /// The version advances under the value's write lock, so a reader sees the two agree.
    changes: EventCount,
    /// Advances whenever the last receiver goes.
    closings: EventCount,
    senders: AtomicUsize,
    receivers: AtomicUsize,
}

/// Makes a channel that holds `value`, which its receiver counts as seen.
pub fn channel<T>(value: T) -> (Sender<T>, Receiver<T>) {
    let sender = Sender::new(value);
    let receiver = sender.subscribe();
    (sender, receiver)
}

/// A borrow of a channel's value. It holds a lock that blocks the OS thread of any sender, so keep
/// it short, and neither wait, send nor borrow again while it lives.
pub struct Ref<'a, T> {
    value: RwLockReadGuard<'a, T>,
    has_changed: bool,
}

impl<T> Shared<T> {
    #[inline]
    fn version(&self) -> u64 {
        self.changes.get() & !CLOSED
    }

    /// Borrows the value, and makes `seen` its version.
    #[inline]
    fn borrow(&self, seen: &mut u64) -> Ref<'_, T> {
        let value = self.value.read().unwrap_or_else(PoisonError::into_inner);
        let version = self.version();
        Ref { value, has_changed: std::mem::replace(seen, version) != version }
    }
}

impl<T> Ref<'_, T> {
    /// Whether the receiver had not seen this value before. It is false for a sender's borrow.
    pub fn has_changed(&self) -> bool {
        self.has_changed
    }
}

impl<T> Deref for Ref<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.value
    }
}

impl<T: fmt::Debug> fmt::Debug for Ref<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}
