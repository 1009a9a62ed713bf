//! A value of the OS thread's own, for the length of a call.

use std::cell::RefCell;
use std::thread::LocalKey;

pub(crate) fn with<T, R>(
    key: &'static LocalKey<RefCell<Option<T>>>,
    value: T,
    body: impl FnOnce() -> R,
) -> R {
    struct Restore<T: 'static>(&'static LocalKey<RefCell<Option<T>>>, Option<T>);

    impl<T> Drop for Restore<T> {
        fn drop(&mut self) {
            drop(self.0.try_with(|slot| slot.replace(self.1.take())));
        }
    }

    // A runtime that lives in a thread-local may be dropped after this one is.
    let _restore = Restore(key, key.try_with(|slot| slot.replace(Some(value))).ok().flatten());
    body()
}
