//! Waiting for Unix signals.
//!
//! ```no_run
//! use unspool::signal::Signal;
//!
//! unspool::run(async {
//!     let interrupts = Signal::INTERRUPT.listen()?;
//!     interrupts.recv().await
//! })?;
//! # std::io::Result::Ok(())
//! ```

use crate::net::UnixStream;
use crate::sys::with_context;
use signal_hook::consts;
use signal_hook::low_level::{pipe, unregister};
use std::io::{self, ErrorKind};

/// A signal's number.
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
    pub const fn from_raw(number: i32) -> Self {
        Self(number)
    }

    /// Starts to catch the signal. Every listener, in any runtime, hears each one from now on.
    ///
    /// The signal's default action, such as ending the process, is off from now on, even after the
    /// listener is dropped. A listener takes two descriptors.
    ///
    /// # Errors
    /// For a number that is no signal, and for those that cannot be handled later: `SIGKILL`,
    /// `SIGSTOP`, `SIGILL`, `SIGFPE` and `SIGSEGV`.
    ///
    /// # Panics
    /// Outside a runtime.
    #[track_caller]
    pub fn listen(self) -> io::Result<Signals> {
        let explain = |error| with_context(error, format_args!("listen for signal {}", self.0));
        if consts::FORBIDDEN.contains(&self.0) {
            return Err(explain(io::Error::new(ErrorKind::InvalidInput, "it cannot wait")));
        }
        let (reader, writer) = std::os::unix::net::UnixStream::pair().map_err(explain)?;
        let reader = UnixStream::from_std(reader)?;
        Ok(Signals { handler: pipe::register(self.0, writer).map_err(explain)?, reader })
    }
}

/// The arrivals of one [`Signal`].
#[derive(Debug)]
pub struct Signals {
    handler: signal_hook::SigId,
    /// The handler writes a byte to its peer for each.
    reader: UnixStream,
}

impl Signals {
    /// Waits until the signal has come since the last call. Several may count as one, and dropping
    /// the future loses none.
    pub async fn recv(&self) -> io::Result<()> {
        self.reader.receive().await.map(drop)
    }
}

impl Drop for Signals {
    fn drop(&mut self) {
        unregister(self.handler);
    }
}
