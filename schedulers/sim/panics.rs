//! Keeps the panics of a search off the screen. Shrinking one failure panics hundreds of times.

use std::cell::RefCell;
use std::panic;
use std::sync::Once;

std::thread_local! {
    /// `Some` while this OS thread is quiet: with the last panic, if there has been one.
    static CAUGHT: RefCell<Option<Option<String>>> = const { RefCell::new(None) };
}

/// Runs `body`, and also returns the place and the message of the last panic in it.
///
/// The first call wraps the process's panic hook, which is the only way to do this.
pub(super) fn quietly<R>(body: impl FnOnce() -> R) -> (R, Option<String>) {
    struct Restore(Option<Option<String>>);

    impl Drop for Restore {
        fn drop(&mut self) {
            CAUGHT.set(self.0.take());
        }
    }

    static WRAP: Once = Once::new();
    WRAP.call_once(|| {
        let hook = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            let note = |caught: &RefCell<Option<_>>| {
                caught.borrow_mut().as_mut().map(|last| *last = Some(info.to_string()))
            };
            if CAUGHT.try_with(note) != Ok(Some(())) {
                hook(info);
            }
        }));
    });
    let _restore = Restore(CAUGHT.replace(Some(None)));
    (body(), CAUGHT.take().flatten())
}
