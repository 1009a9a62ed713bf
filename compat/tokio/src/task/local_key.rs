//! Values that belong to a future, and are lent to its OS thread while it is polled or dropped.

use std::cell::RefCell;
use std::marker::PhantomPinned;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::{fmt, thread};

/// The name of a value that [`task_local!`](crate::task_local!) declares.
pub struct LocalKey<T: 'static>(thread::LocalKey<RefCell<Option<T>>>);

/// The key has no value here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AccessError(());

/// A key's value, for as long as it is in the OS thread's slot.
struct Loan<'a, T: 'static> {
    key: &'static LocalKey<T>,
    /// Holds the outer scope's value meanwhile.
    home: &'a mut Option<T>,
}

impl<'a, T> Loan<'a, T> {
    /// `None` within the key's own `with`, or if the OS thread is ending.
    fn new(key: &'static LocalKey<T>, home: &'a mut Option<T>) -> Option<Self> {
        key.swap(home).map(|()| Self { key, home })
    }
}

impl<T> Drop for Loan<'_, T> {
    fn drop(&mut self) {
        self.key.swap(self.home);
    }
}

const IN_USE: &str = "a task-local's scope was entered within that task-local's own `with`";

impl<T: 'static> LocalKey<T> {
    #[doc(hidden)]
    pub const fn __new(slot: thread::LocalKey<RefCell<Option<T>>>) -> Self {
        Self(slot)
    }

    fn swap(&'static self, other: &mut Option<T>) -> Option<()> {
        let swap =
            |slot: &RefCell<_>| slot.try_borrow_mut().map(|mut it| std::mem::swap(&mut *it, other));
        self.0.try_with(swap).ok()?.ok()
    }

    /// Gives the key `value` within `future`.
    pub fn scope<F: Future>(&'static self, value: T, future: F) -> TaskLocalFuture<T, F> {
        TaskLocalFuture { key: self, value: Some(value), future: Some(future), pin: PhantomPinned }
    }

    /// Gives the key `value` within `body`.
    ///
    /// # Panics
    /// Within the key's own [`with`](Self::with).
    #[track_caller]
    pub fn sync_scope<F: FnOnce() -> R, R>(&'static self, value: T, body: F) -> R {
        let mut value = Some(value);
        let _loan = Loan::new(self, &mut value).expect(IN_USE);
        body()
    }

    /// Lends the value to `access`.
    ///
    /// # Panics
    /// If the key has none here.
    #[track_caller]
    pub fn with<F: FnOnce(&T) -> R, R>(&'static self, access: F) -> R {
        match self.try_with(access) {
            Ok(result) => result,
            Err(error) => panic!("{error}"),
        }
    }

    /// Like [`with`](Self::with), with an error in place of the panic.
    pub fn try_with<F: FnOnce(&T) -> R, R>(&'static self, access: F) -> Result<R, AccessError> {
        let result = self.0.try_with(|slot| slot.borrow().as_ref().map(access));
        result.ok().flatten().ok_or(AccessError(()))
    }
}

impl<T: Clone + 'static> LocalKey<T> {
    /// A copy of the value. It panics as [`with`](Self::with) does.
    #[track_caller]
    pub fn get(&'static self) -> T {
        self.with(T::clone)
    }

    /// A copy of the value, if the key has one here.
    pub fn try_get(&'static self) -> Result<T, AccessError> {
        self.try_with(T::clone)
    }
}

pin_project_lite::pin_project! {
    /// The future of [`LocalKey::scope`].
    pub struct TaskLocalFuture<T, F>
    where
        T: 'static,
    {
        key: &'static LocalKey<T>,
        value: Option<T>,
        // `None` once it has finished.
        #[pin]
        future: Option<F>,
        #[pin]
        pin: PhantomPinned,
    }

    impl<T: 'static, F> PinnedDrop for TaskLocalFuture<T, F> {
        fn drop(this: Pin<&mut Self>) {
            let mut this = this.project();
            let _loan = Loan::new(this.key, this.value);
            this.future.set(None);
        }
    }
}

impl<T: 'static, F> TaskLocalFuture<T, F> {
    /// Takes the value, so that the key has none in what is left of the future.
    pub fn take_value(self: Pin<&mut Self>) -> Option<T> {
        self.project().value.take()
    }
}

impl<T: 'static, F: Future> Future for TaskLocalFuture<T, F> {
    type Output = F::Output;

    #[track_caller]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let mut this = self.project();
        let _loan = Loan::new(this.key, this.value).expect(IN_USE);
        let future = this.future.as_mut().as_pin_mut().expect("polled after it had finished");
        let output = std::task::ready!(future.poll(cx));
        this.future.set(None);
        Poll::Ready(output)
    }
}

impl<T: fmt::Debug + 'static, F> fmt::Debug for TaskLocalFuture<T, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TaskLocalFuture").field("value", &self.value).finish()
    }
}

impl<T: 'static> fmt::Debug for LocalKey<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LocalKey").finish_non_exhaustive()
    }
}

impl fmt::Display for AccessError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the task-local has no value here: use it within its `scope`")
    }
}

impl std::error::Error for AccessError {}
