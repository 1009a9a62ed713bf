use super::super::event_count::EventCount;
use super::{Value, common};
use crate::primitives::const_fn;
use crate::trace::ResourceKind;
use std::fmt;
use std::future::poll_fn;

/// A value that any OS thread sets once, and that threads wait for.
///
/// ```
/// use unspool::sync::SetOnce;
///
/// unspool::run(async {
///     let port = SetOnce::new();
///     let (seen, outcome) = unspool::join!(port.wait(), async { port.set(8080) });
///     assert_eq!((*seen, outcome), (8080, Ok(())));
/// });
/// ```
pub struct SetOnce<T> {
    value: Value<T>,
    /// Advances after the value is set.
    filled: EventCount,
}

/// A [`SetOnce`] was full. This is the value that it did not take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SetOnceError<T>(pub T);

common!(SetOnce);

impl<T> SetOnce<T> {
    const_fn! {
        fn with(value: Value<T>) -> Self {
            Self { value, filled: EventCount::new() }
        }
    }

    /// Fills the cell, and wakes those who wait.
    ///
    /// # Errors
    /// If it is full. The error has `value`.
    pub fn set(&self, value: T) -> Result<(), SetOnceError<T>> {
        self.value.set(value).map_err(SetOnceError)?;
        self.filled.advance(1).wake();
        Ok(())
    }

    /// Waits for the value. Cancelling it has no effect.
    pub fn wait(&self) -> impl Future<Output = &T> {
        let mut listener = self.filled.listen(ResourceKind::SetOnce);
        poll_fn(move |cx| listener.poll_until(cx, |_| self.get()))
    }
}

impl<T> fmt::Display for SetOnceError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the cell has a value already")
    }
}

impl<T: fmt::Debug> std::error::Error for SetOnceError<T> {}
