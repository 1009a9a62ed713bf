//! The names of signals, which threads and schedulers both listen for.

use signal_hook::consts;
use std::io::{self, ErrorKind};

/// A signal that a program can listen for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Signal(i32);

impl Signal {
    /// `SIGINT`, which Ctrl-C sends.
    pub const INTERRUPT: Self = Self(consts::SIGINT);
    /// `SIGTERM`.
    pub const TERMINATE: Self = Self(consts::SIGTERM);
    /// `SIGHUP`.
    pub const HANGUP: Self = Self(consts::SIGHUP);
    /// `SIGQUIT`.
    pub const QUIT: Self = Self(consts::SIGQUIT);
    /// `SIGCHLD`.
    pub const CHILD: Self = Self(consts::SIGCHLD);
    /// `SIGUSR1`.
    pub const USER_1: Self = Self(consts::SIGUSR1);
    /// `SIGUSR2`.
    pub const USER_2: Self = Self(consts::SIGUSR2);

    /// Any other signal.
    ///
    /// # Errors
    /// For those that cannot be handled later: `SIGKILL`, `SIGSTOP`, `SIGILL`, `SIGFPE` and `SIGSEGV`.
    pub fn from_raw(number: i32) -> io::Result<Self> {
        if consts::FORBIDDEN.contains(&number) {
            let message = format!("cannot listen for signal {number}: it cannot be handled later");
            return Err(io::Error::new(ErrorKind::InvalidInput, message));
        }
        Ok(Self(number))
    }

    /// The operating system's number.
    pub const fn as_raw(self) -> i32 {
        self.0
    }
}
