use super::error::RecvError;
use super::{CLOSED, Ref, Shared, VERSION};
use crate::trace::ResourceKind;
use std::fmt;
use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};

/// The receiving end of a [`watch`](super) channel. It remembers which value it has seen, and a
/// clone starts with the same.
pub struct Receiver<T> {
    shared: Arc<Shared<T>>,
    seen: u64,
}

impl<T> Receiver<T> {
    pub(super) fn new(shared: &Arc<Shared<T>>, seen: u64) -> Self {
        shared.receivers.fetch_add(1, Relaxed);
        Self { shared: Arc::clone(shared), seen }
    }

    /// The latest value. It is not marked as seen.
    #[inline]
    pub fn borrow(&self) -> Ref<'_, T> {
        self.shared.borrow(&mut { self.seen })
    }

    /// The latest value, which is marked as seen.
    #[inline]
    pub fn borrow_and_update(&mut self) -> Ref<'_, T> {
        self.shared.borrow(&mut self.seen)
    }

    /// Waits until there is a value that this receiver has not seen, and marks it as seen.
    ///
    /// If it is cancelled, it has marked nothing.
    ///
    /// # Errors
    /// If the senders are gone, and the last value has been seen.
    #[inline]
    pub fn changed(&mut self) -> impl Future<Output = Result<(), RecvError>> {
        let (mut listener, seen) =
            (self.shared.changes.listen(ResourceKind::Watch), &mut self.seen);
        poll_fn(move |cx| {
            listener.poll_until(cx, |count| {
                if std::mem::replace(seen, count & !CLOSED) != count & !CLOSED {
                    return Some(Ok(()));
                }
                (count & CLOSED != 0).then_some(Err(RecvError))
            })
        })
    }

    /// Waits for a value that `accept` returns true for, starting with the present one, seen or
    /// not. Values that are replaced before this thread runs are never looked at.
    ///
    /// If it is cancelled, it has marked as seen only values that `accept` refused.
    ///
    /// # Errors
    /// If the senders are gone, and the last value has been refused.
    pub fn wait_for(
        &mut self,
        mut accept: impl FnMut(&T) -> bool,
    ) -> impl Future<Output = Result<Ref<'_, T>, RecvError>> {
        let (shared, seen) = (&*self.shared, &mut self.seen);
        let (mut listener, mut has_looked) = (shared.changes.listen(ResourceKind::Watch), false);
        poll_fn(move |cx| {
            listener.poll_until(cx, |count| {
                if !std::mem::replace(&mut has_looked, true) || *seen != count & !CLOSED {
                    let value = shared.borrow(seen);
                    if accept(&value) {
                        return Some(Ok(value));
                    }
                }
                (count & CLOSED != 0).then_some(Err(RecvError))
            })
        })
    }

    /// Whether there is a value that this receiver has not seen.
    ///
    /// # Errors
    /// If the senders are gone, whether or not the last value has been seen.
    pub fn has_changed(&self) -> Result<bool, RecvError> {
        let count = self.shared.changes.get();
        if count & CLOSED == 0 { Ok(count != self.seen) } else { Err(RecvError) }
    }

    /// Counts the present value as not seen.
    pub fn mark_changed(&mut self) {
        self.seen = self.seen.wrapping_sub(VERSION);
    }

    /// Counts the present value as seen.
    pub fn mark_unchanged(&mut self) {
        self.seen = self.shared.version();
    }

    /// Whether the senders are gone.
    pub fn is_closed(&self) -> bool {
        self.shared.changes.get() & CLOSED != 0
    }

    /// Whether both are of one channel.
    pub fn same_channel(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.shared, &other.shared)
    }
}

impl<T> Clone for Receiver<T> {
    fn clone(&self) -> Self {
        Self::new(&self.shared, self.seen)
    }
}

impl<T> Drop for Receiver<T> {
    fn drop(&mut self) {
        if self.shared.receivers.fetch_sub(1, AcqRel) == 1 {
            self.shared.closings.advance(1).wake();
        }
    }
}

impl<T> fmt::Debug for Receiver<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receiver").field("has_changed", &self.has_changed()).finish_non_exhaustive()
    }
}
