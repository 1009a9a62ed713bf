//! How a runtime names its OS threads, and what it calls on each.

use std::sync::Arc;
use std::thread::Builder;

type Hook = Option<Arc<dyn Fn() + Send + Sync>>;

#[derive(Clone, Default)]
pub(crate) struct OsThreads {
    pub(crate) name: Option<Arc<dyn Fn() -> String + Send + Sync>>,
    pub(crate) on_start: Hook,
    pub(crate) on_stop: Hook,
}

impl OsThreads {
    pub(crate) fn builder(&self, default_name: &str) -> Builder {
        let name = self.name.as_ref().map_or_else(|| default_name.into(), |name| name());
        // std panics at a NUL.
        Builder::new().name(name.replace('\0', "\u{fffd}"))
    }

    /// Runs the whole life of an OS thread between the hooks.
    pub(crate) fn run<R>(&self, body: impl FnOnce() -> R) -> R {
        struct Stop<'a>(&'a Hook);

        impl Drop for Stop<'_> {
            fn drop(&mut self) {
                call(self.0);
            }
        }

        call(&self.on_start);
        let _stop = Stop(&self.on_stop);
        body()
    }
}

/// Threads and jobs count on this OS thread already, so it outlives a panic, which has been shown.
fn call(hook: &Hook) {
    if let Some(hook) = hook {
        let _ = std::panic::catch_unwind(std::panic::AssertUnwindSafe(&**hook));
    }
}
