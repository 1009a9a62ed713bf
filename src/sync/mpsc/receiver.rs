use super::Place;
use super::error::TryRecvError;
use crate::sync;
use std::fmt;
use std::future::poll_fn;
use std::task::{Context, Poll};

/// The receiving end of a [`channel`](super::channel). Dropping it closes the channel, and drops
/// the messages in it.
pub struct Receiver<T>(pub(super) Place<T, sync::Receiver<T>>);

/// The receiving end of an [`unbounded_channel`](super::unbounded_channel). Dropping it closes the
/// channel, and drops the messages in it.
pub struct UnboundedReceiver<T>(pub(super) Place<T, sync::Receiver<T>>);

macro_rules! receiving {
    ($receiver:ident) => {
        impl<T> $receiver<T> {
            /// Waits for the oldest message, or gives `None` if the channel is closed and empty.
            ///
            /// If it is cancelled, it has taken no message.
            #[inline]
            pub fn recv(&mut self) -> impl Future<Output = Option<T>> {
                let mut place = Place::<T, _>::new(self.0.leave());
                poll_fn(move |cx| place.poll(cx).map(Result::ok))
            }

            /// As [`sync::Receiver::recv_many`].
            pub fn recv_many(
                &mut self,
                buffer: &mut Vec<T>,
                limit: usize,
            ) -> impl Future<Output = usize> {
                self.0.leave().recv_many(buffer, limit)
            }

            /// Polls for what [`recv`](Self::recv) waits for. Only the latest waker is woken.
            #[inline]
            pub fn poll_recv(&mut self, cx: &mut Context<'_>) -> Poll<Option<T>> {
                self.0.poll(cx).map(Result::ok)
            }

            /// Polls for what [`recv_many`](Self::recv_many) waits for.
            pub fn poll_recv_many(
                &mut self,
                cx: &mut Context<'_>,
                buffer: &mut Vec<T>,
                limit: usize,
            ) -> Poll<usize> {
                self.0.poll_many(cx, buffer, limit)
            }

            /// Receives, if that would not wait. Any OS thread may call this.
            ///
            /// # Errors
            /// If the channel has no message.
            pub fn try_recv(&mut self) -> Result<T, TryRecvError> {
                self.0.try_take().map_err(|error| match error {
                    sync::TryRecvError::Empty => TryRecvError::Empty,
                    sync::TryRecvError::Closed => TryRecvError::Disconnected,
                })
            }

            /// Like [`recv`](Self::recv), for a plain OS thread, which it blocks.
            ///
            /// # Panics
            /// In a thread that is on a worker.
            #[track_caller]
            pub fn blocking_recv(&mut self) -> Option<T> {
                self.0.leave().recv_blocking().ok()
            }

            /// As [`sync::Receiver::blocking_recv_many`].
            #[track_caller]
            pub fn blocking_recv_many(&mut self, buffer: &mut Vec<T>, limit: usize) -> usize {
                self.0.leave().blocking_recv_many(buffer, limit)
            }

            /// Makes every send fail from now on. The messages that are there can still be
            /// received.
            pub fn close(&mut self) {
                self.0.receiver.close();
            }

            /// Whether it has been closed, or the senders are gone. Messages may be left.
            pub fn is_closed(&self) -> bool {
                self.0.receiver.is_closed()
            }

            /// How many messages are in the channel at this moment.
            pub fn len(&self) -> usize {
                self.0.receiver.len()
            }

            /// Whether there are none.
            pub fn is_empty(&self) -> bool {
                self.0.receiver.is_empty()
            }

            /// How many senders there are.
            pub fn sender_strong_count(&self) -> usize {
                self.0.receiver.sender_strong_count()
            }

            /// How many weak senders there are.
            pub fn sender_weak_count(&self) -> usize {
                self.0.receiver.sender_weak_count()
            }
        }

        impl<T> fmt::Debug for $receiver<T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                let mut fields = f.debug_struct(stringify!($receiver));
                fields.field("len", &self.len()).finish_non_exhaustive()
            }
        }
    };
}
receiving!(Receiver);
receiving!(UnboundedReceiver);

impl<T> Receiver<T> {
    /// For how many messages there is room at this moment.
    pub fn capacity(&self) -> usize {
        self.0.receiver.capacity()
    }

    /// The capacity that the channel was made with.
    pub fn max_capacity(&self) -> usize {
        self.0.receiver.max_capacity()
    }
}
