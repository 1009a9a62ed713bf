use super::error::TryRecvError;
use super::native;
use crate::sync::wrap::{ends, forward, wait};
use std::convert::identity;
use std::task::{Context, Poll};

/// The receiving end of a [`channel`](super::channel).
pub struct Receiver<T>(pub(super) native::Receiver<T>);

/// The receiving end of an [`unbounded_channel`](super::unbounded_channel).
pub struct UnboundedReceiver<T>(pub(super) native::UnboundedReceiver<T>);

ends!(Receiver, UnboundedReceiver);

macro_rules! receiver {
    ($receiver:ident) => {
        impl<T> $receiver<T> {
            /// Waits for a message, or gives `None` if none can come.
            #[inline]
            pub fn recv(&mut self) -> impl Future<Output = Option<T>> {
                wait(self.0.recv(), identity)
            }

            /// Waits for messages, adds up to `limit` of them to `buffer`, and says how many.
            pub fn recv_many(
                &mut self,
                buffer: &mut Vec<T>,
                limit: usize,
            ) -> impl Future<Output = usize> {
                wait(self.0.recv_many(buffer, limit), identity)
            }

            /// Receives, if that would not wait.
            #[inline]
            pub fn try_recv(&mut self) -> Result<T, TryRecvError> {
                self.0.try_recv().map_err(|error| match error {
                    native::error::TryRecvError::Empty => TryRecvError::Empty,
                    native::error::TryRecvError::Disconnected => TryRecvError::Disconnected,
                })
            }

            forward! {
                #[track_caller]
                fn blocking_recv(&mut self) -> Option<T>;
                #[track_caller]
                fn blocking_recv_many(&mut self, buffer: &mut Vec<T>, limit: usize) -> usize;
                fn poll_recv(&mut self, cx: &mut Context<'_>) -> Poll<Option<T>>;
                fn poll_recv_many(
                    &mut self, cx: &mut Context<'_>, buffer: &mut Vec<T>, limit: usize
                ) -> Poll<usize>;
                fn close(&mut self);
                fn is_closed(&self) -> bool;
                fn is_empty(&self) -> bool;
                fn len(&self) -> usize;
                fn sender_strong_count(&self) -> usize;
                fn sender_weak_count(&self) -> usize;
            }
        }
    };
}
receiver!(Receiver);
receiver!(UnboundedReceiver);

impl<T> Receiver<T> {
    forward! {
        fn capacity(&self) -> usize;
        fn max_capacity(&self) -> usize;
    }
}
