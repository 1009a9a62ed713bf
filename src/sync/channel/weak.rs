//! Weak senders, and the counts of both kinds of sender.

use super::state::increment;
use super::{Receiver, Sender, Shared};
use std::fmt;
use std::sync::Arc;

/// A [`Sender`] that does not keep its channel open, as for an actor that sends to itself.
pub struct WeakSender<T>(Shared<T>);

impl<T> Sender<T> {
    /// Makes a sender that does not keep the channel open.
    #[must_use = "this sender stays as it is"]
    pub fn downgrade(&self) -> WeakSender<T> {
        WeakSender::new(&self.0)
    }

    /// How many senders there are.
    pub fn strong_count(&self) -> usize {
        self.0.with(|state, _| state.senders as usize)
    }

    /// How many weak senders there are.
    pub fn weak_count(&self) -> usize {
        self.0.with(|state, _| state.weak_senders as usize)
    }
}

impl<T> Receiver<T> {
    /// How many senders there are.
    pub fn sender_strong_count(&self) -> usize {
        self.0.with(|state, _| state.senders as usize)
    }

    /// How many weak senders there are.
    pub fn sender_weak_count(&self) -> usize {
        self.0.with(|state, _| state.weak_senders as usize)
    }
}

impl<T> WeakSender<T> {
    fn new(shared: &Shared<T>) -> Self {
        shared.with(|state, _| increment(&mut state.weak_senders));
        Self(Arc::clone(shared))
    }

    /// Makes a sender, unless the last one has been dropped.
    pub fn upgrade(&self) -> Option<Sender<T>> {
        self.0.with(|state, _| (state.senders > 0).then(|| increment(&mut state.senders)))?;
        Some(Sender(Arc::clone(&self.0)))
    }

    /// How many senders there are.
    pub fn strong_count(&self) -> usize {
        self.0.with(|state, _| state.senders as usize)
    }

    /// How many weak senders there are.
    pub fn weak_count(&self) -> usize {
        self.0.with(|state, _| state.weak_senders as usize)
    }
}

impl<T> Clone for WeakSender<T> {
    fn clone(&self) -> Self {
        Self::new(&self.0)
    }
}

impl<T> Drop for WeakSender<T> {
    fn drop(&mut self) {
        self.0.with(|state, _| state.weak_senders -= 1);
    }
}

impl<T> fmt::Debug for WeakSender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WeakSender").finish_non_exhaustive()
    }
}
