//! A channel that holds its latest value: [`unspool::sync::watch`].

pub use native::Ref;

use super::wrap::{ends, forward, wait};
use error::{RecvError, SendError};
use std::convert::identity;
use std::marker::PhantomData;
use unspool::sync::watch as native;

/// The errors of a watch channel.
pub mod error {
    use crate::sync::wrap::{CLOSED, error};
    use std::fmt;

    /// There is no receiver. It holds the value.
    #[derive(Clone, Copy, PartialEq, Eq)]
    pub struct SendError<T>(pub T);

    /// There is no sender.
    #[derive(Clone, Debug)]
    pub struct RecvError(pub(super) ());

    error!(SendError<T> { _ => CLOSED });
    error!(RecvError { _ => CLOSED });

    impl<T> fmt::Debug for SendError<T> {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.debug_struct("SendError").finish_non_exhaustive()
        }
    }
}

/// Makes a channel that holds `value`.
pub fn channel<T>(value: T) -> (Sender<T>, Receiver<T>) {
    let (sender, receiver) = native::channel(value);
    (Sender(sender), Receiver(receiver))
}

/// A sending end.
#[derive(Default)]
pub struct Sender<T>(native::Sender<T>);

/// A receiving end.
pub struct Receiver<T>(native::Receiver<T>);

ends!(Clone: Sender, Receiver);

impl<T> Sender<T> {
    /// Makes a channel that has no receiver yet.
    pub fn new(value: T) -> Self {
        Self(native::Sender::new(value))
    }

    /// Replaces the value, unless there is no receiver.
    pub fn send(&self, value: T) -> Result<(), SendError<T>> {
        self.0.send(value).map_err(|error| SendError(error.0))
    }

    /// Changes the value in place, and tells the receivers.
    pub fn send_modify<F: FnOnce(&mut T)>(&self, modify: F) {
        self.0.send_modify(modify);
    }

    /// Like [`send_modify`](Self::send_modify), but tells them only if `modify` returns true.
    pub fn send_if_modified<F: FnOnce(&mut T) -> bool>(&self, modify: F) -> bool {
        self.0.send_if_modified(modify)
    }

    /// Waits until there is no receiver.
    pub fn closed(&self) -> impl Future<Output = ()> {
        wait(self.0.closed(), identity)
    }

    /// Makes a receiver that has seen the present value.
    pub fn subscribe(&self) -> Receiver<T> {
        Receiver(self.0.subscribe())
    }

    forward! {
        fn send_replace(&self, value: T) -> T;
        fn borrow(&self) -> Ref<'_, T>;
        fn is_closed(&self) -> bool;
        fn receiver_count(&self) -> usize;
        fn sender_count(&self) -> usize;
        fn same_channel(&self, other) -> bool;
    }
}

impl<T> Receiver<T> {
    /// Waits for a value that it has not seen, and marks that as seen.
    pub fn changed(&mut self) -> impl Future<Output = Result<(), RecvError>> {
        // As in tokio, the future is `Send` only if the receiver is.
        let receiver = PhantomData::<&mut Self>;
        wait(self.0.changed(), move |outcome| {
            let _ = &receiver;
            outcome.map_err(|_| RecvError(()))
        })
    }

    /// Waits for a value that `accept` accepts, which may be the present one.
    pub fn wait_for(
        &mut self,
        accept: impl FnMut(&T) -> bool,
    ) -> impl Future<Output = Result<Ref<'_, T>, RecvError>> {
        wait(self.0.wait_for(accept), |outcome| outcome.map_err(|_| RecvError(())))
    }

    /// Whether there is a value that it has not seen. It fails if there is no sender.
    pub fn has_changed(&self) -> Result<bool, RecvError> {
        self.0.has_changed().map_err(|_| RecvError(()))
    }

    forward! {
        fn borrow(&self) -> Ref<'_, T>;
        fn borrow_and_update(&mut self) -> Ref<'_, T>;
        fn is_closed(&self) -> bool;
        fn mark_changed(&mut self);
        fn mark_unchanged(&mut self);
        fn same_channel(&self, other) -> bool;
    }
}
