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

#[doc(inline)]
pub use crate::world::Signal;

use crate::net::UnixStream;
use crate::sys::with_context;
use signal_hook::low_level::{pipe, unregister};
use std::io;

impl Signal {
    /// Starts to catch the signal. Every listener, in any runtime, hears each one from now on.
    ///
    /// The signal's default action, such as ending the process, is off from now on, even after the
    /// listener is dropped. A listener takes two descriptors.
    ///
    /// # Errors
    /// For a number that is no signal, and if descriptors have run out.
    ///
    /// # Panics
    /// Outside a runtime.
    #[track_caller]
    pub fn listen(self) -> io::Result<Signals> {
        let number = self.as_raw();
        let explain = |error| with_context(error, format_args!("listen for signal {number}"));
        let (reader, writer) = std::os::unix::net::UnixStream::pair().map_err(explain)?;
        let reader = UnixStream::from_std(reader)?;
        Ok(Signals { handler: pipe::register(number, writer).map_err(explain)?, reader })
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
