use super::super::permits::{Acquisition, Lock, Permits};
use super::{Value, common};
use crate::primitives::const_fn;
use crate::trace::{Resource, ResourceKind};
use std::convert::Infallible;
use std::fmt;
use std::future::poll_fn;
use std::panic::Location;

/// A value that is made on its first use, by code that may wait.
///
/// One thread at a time runs its initializer, and the others wait. If that fails, panics or is
/// cancelled, the next in line runs its own. An initializer that needs its own cell waits for ever,
/// and shows in a report of deadlocks.
///
/// ```
/// use unspool::sync::OnceCell;
///
/// static PORT: OnceCell<u16> = OnceCell::new();
///
/// unspool::run(async {
///     assert_eq!(*PORT.get_or_init(async || 8080).await, 8080);
///     assert_eq!(*PORT.get_or_init(async || unreachable!()).await, 8080);
/// });
/// ```
pub struct OnceCell<T> {
    /// Set only by the holder of the one permit.
    value: Value<T>,
    permits: Permits,
    /// Names the cell in a report of a deadlock.
    site: &'static Location<'static>,
}

/// Why a [`OnceCell`] was not set, and the value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SetError<T> {
    /// The cell is full.
    AlreadyInitializedError(T),
    /// An initializer is running.
    InitializingError(T),
}

/// The permit of a cell.
struct Turn<'a, T>(&'a OnceCell<T>);

common!(OnceCell);

impl<T> OnceCell<T> {
    const_fn! {
        #[track_caller]
        fn with(value: Value<T>) -> Self {
            Self { value, permits: Permits::new(1), site: Location::caller() }
        }
    }

    /// The value, which `init` makes if the cell is empty. Cancelling it cancels `init`, and leaves
    /// the cell to the next in line.
    pub async fn get_or_init<F, Fut>(&self, init: F) -> &T
    where
        F: FnOnce() -> Fut,
        Fut: Future<Output = T>,
    {
        let Ok(value) = self.get_or_try_init(|| async { Ok::<T, Infallible>(init().await) }).await;
        value
    }

    /// Like [`get_or_init`](Self::get_or_init), for an initializer that can fail.
    ///
    /// # Errors
    /// If this call's `init` does. The cell stays empty.
    pub async fn get_or_try_init<E, F, Fut>(&self, init: F) -> Result<&T, E>
    where
        F: FnOnce() -> Fut,
        Fut: Future<Output = Result<T, E>>,
    {
        let mut acquisition = Acquisition::new(self);
        let turn = poll_fn(move |cx| acquisition.poll_unless(1, cx, || self.initialized())).await;
        if let Some(turn) = turn.map(Turn).filter(|_| !self.initialized()) {
            let is_set = turn.set(init().await?).is_ok();
            debug_assert!(is_set);
        }
        Ok(self.get().expect("a wait ends only with the permit or with a value"))
    }

    /// Fills the cell without waiting.
    ///
    /// # Errors
    /// If it is full, or an initializer is running. The error has `value`.
    pub fn set(&self, value: T) -> Result<(), SetError<T>> {
        if self.try_take(1) {
            Turn(self).set(value).map_err(SetError::AlreadyInitializedError)
        } else if self.initialized() {
            Err(SetError::AlreadyInitializedError(value))
        } else {
            Err(SetError::InitializingError(value))
        }
    }

    /// The value, if it is there.
    pub fn get_mut(&mut self) -> Option<&mut T> {
        self.value.get_mut()
    }

    /// Takes the value out, and leaves the cell empty.
    pub fn take(&mut self) -> Option<T> {
        self.permits = Permits::new(1);
        std::mem::replace(&mut self.value, Value::empty()).into_inner()
    }
}

impl<T> Turn<'_, T> {
    fn set(self, value: T) -> Result<(), T> {
        self.0.value.set(value)?;
        self.0.permits.wake_all();
        Ok(())
    }
}

impl<T> Drop for Turn<'_, T> {
    fn drop(&mut self) {
        self.0.give_back(1);
    }
}

impl<T> Lock for OnceCell<T> {
    #[inline]
    fn permits(&self) -> &Permits {
        &self.permits
    }

    #[inline]
    fn resource(&self, _: usize) -> Resource {
        Resource::lock(ResourceKind::Mutex, self, self.site)
    }
}

impl<T> SetError<T> {
    /// Whether the cell was full.
    pub fn is_already_init_err(&self) -> bool {
        matches!(self, Self::AlreadyInitializedError(_))
    }

    /// Whether an initializer was running.
    pub fn is_initializing_err(&self) -> bool {
        matches!(self, Self::InitializingError(_))
    }
}

impl<T> fmt::Display for SetError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::AlreadyInitializedError(_) => "the cell has a value already",
            Self::InitializingError(_) => "the cell is being initialized",
        })
    }
}

impl<T: fmt::Debug> std::error::Error for SetError<T> {}
