//! Stopping on a signal, or when the link to another machine fails.
//!
//! Threads ask and are not cancelled, so every folder gets its mode back.

use crate::summary::FATAL;
use rustix::io::Errno;
use signal_hook::consts::{SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::flag;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use unspool::future::race;
use unspool::sync::SetOnce;
use unspool::time::sleep;

const WATCH_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Clone)]
pub struct Stop {
    /// Set by the handler itself, so that jobs see it even while the worker is held up.
    is_asked: Arc<AtomicBool>,
    /// Set once a thread has seen `is_asked`.
    noticed: Arc<SetOnce<()>>,
    failure: Arc<OnceLock<String>>,
}

impl Stop {
    /// The first signal lets jobs clean up. The second is for a mount that does not answer.
    pub fn on_signals() -> io::Result<Self> {
        let is_asked = Arc::default();
        for signal in [SIGINT, SIGTERM] {
            flag::register_conditional_shutdown(signal, FATAL.into(), Arc::clone(&is_asked))?;
            flag::register(signal, Arc::clone(&is_asked))?;
        }
        // Caught, a write past the limit on file sizes fails with an error and does not kill.
        flag::register(SIGXFSZ, Arc::default())?;
        Ok(Self { is_asked, noticed: Arc::default(), failure: Arc::default() })
    }

    /// As the first signal does.
    pub fn ask(&self) {
        self.is_asked.store(true, Relaxed);
        let _ = self.noticed.set(());
    }

    /// Stops the run for another cause than a signal, unless it is stopping already.
    pub fn fail(&self, cause: String) {
        if !self.is_asked() {
            let _ = self.failure.set(cause);
        }
        self.ask();
    }

    pub fn failure(&self) -> Option<&str> {
        self.failure.get().map(String::as_str)
    }

    pub fn check(&self) -> io::Result<()> {
        if self.is_asked() { Err(Errno::CANCELED.into()) } else { Ok(()) }
    }

    pub fn is_asked(&self) -> bool {
        self.is_asked.load(Relaxed)
    }

    /// A thread that tells those who wait of a signal.
    pub async fn watch(self) {
        while !self.is_asked() {
            sleep(WATCH_INTERVAL).await;
        }
        self.ask();
    }

    pub async fn asked(&self) {
        self.noticed.wait().await;
    }

    pub async fn unless_asked<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        let stopped = async {
            self.asked().await;
            None
        };
        race(stopped, async { Some(work.await) }).await
    }

    /// Returns whether it slept for the whole time.
    pub async fn sleep(&self, time: Duration) -> bool {
        self.unless_asked(sleep(time)).await.is_some()
    }
}
