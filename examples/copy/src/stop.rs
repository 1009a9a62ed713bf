//! Stopping on a signal. Threads ask and are not cancelled, so every folder gets its mode back.

use crate::summary::FATAL;
use signal_hook::consts::{SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::flag;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;
use unspool::cancel::Token;

pub struct Stop {
    /// Set by the handler itself, so that jobs see it even while the worker is held up.
    is_asked: Arc<AtomicBool>,
    sleepers: Token,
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
        Ok(Self { is_asked, sleepers: Token::new() })
    }

    pub fn is_asked(&self) -> bool {
        self.is_asked.load(Relaxed)
    }

    /// Returns whether it slept for the whole time.
    pub async fn sleep(&self, time: Duration) -> bool {
        self.sleepers.run(unspool::time::sleep(time)).await.is_ok()
    }

    pub fn wake_sleepers(&self) {
        self.sleepers.cancel();
    }
}
