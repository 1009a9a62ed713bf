//! Redis without I/O: a [`Session`] is fed a client's bytes and the time, and gives its replies.

mod command;
mod decoder;
mod inline;
pub mod limits;
mod pubsub;
mod reply;
mod session;
mod store;

pub use session::Session;

use std::sync::atomic::AtomicUsize;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

/// What all clients share. No lock is held for long, or across a wait.
#[derive(Default)]
pub struct Database {
    store: Mutex<store::Store>,
    channels: Mutex<pubsub::Channels>,
    /// The bytes that count towards [`limits::LARGE_INPUTS`].
    large_inputs: AtomicUsize,
}

impl Database {
    /// Frees a batch of the keys that have expired, and says whether there may be more.
    pub fn free_some_expired(&self, now: Instant) -> bool {
        lock(&self.store).free_some_expired(now)
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
