//! Any signal.

use super::spare;
use crate::runtime::{Home, drivers};
use std::ffi::c_int;
use std::io;
use std::task::{Context, Poll};
use unspool::signal as native;

/// A signal's number.
#[derive(Clone, Copy, Debug, Hash, PartialEq, Eq)]
pub struct SignalKind(c_int);

macro_rules! kinds {
    ($($name:ident: $constant:ident,)*) => {$(
        #[doc = concat!("`", stringify!($constant), "`.")]
        pub const fn $name() -> Self {
            Self(libc::$constant)
        }
    )*};
}

impl SignalKind {
    /// The signal of that number.
    pub const fn from_raw(number: c_int) -> Self {
        Self(number)
    }

    /// Its number.
    pub const fn as_raw_value(&self) -> c_int {
        self.0
    }

    kinds! {
        alarm: SIGALRM,
        child: SIGCHLD,
        hangup: SIGHUP,
        interrupt: SIGINT,
        io: SIGIO,
        pipe: SIGPIPE,
        quit: SIGQUIT,
        terminate: SIGTERM,
        user_defined1: SIGUSR1,
        user_defined2: SIGUSR2,
        window_change: SIGWINCH,
    }

    #[cfg(any(
        target_os = "dragonfly",
        target_os = "freebsd",
        target_os = "illumos",
        target_os = "macos",
        target_os = "netbsd",
        target_os = "openbsd"
    ))]
    kinds!(info: SIGINFO,);
}

impl From<c_int> for SignalKind {
    fn from(number: c_int) -> Self {
        Self(number)
    }
}

impl From<SignalKind> for c_int {
    fn from(kind: SignalKind) -> Self {
        kind.0
    }
}

/// A listener: an [`unspool::signal::Signals`]. It takes two descriptors.
#[derive(Debug)]
#[must_use = "it hears nothing once it is dropped"]
pub struct Signal {
    kind: SignalKind,
    /// `None` only while it is dropped.
    listener: Option<native::Signals>,
}

/// Starts to listen for `kind`, whose default action is off from now on. If the task dropped a
/// listener for it within the last second, the new one also hears what that one missed.
///
/// # Panics
/// Outside a runtime.
#[track_caller]
pub fn signal(kind: SignalKind) -> io::Result<Signal> {
    let listen =
        || spare::take(kind).map_or_else(|| native::Signal::from_raw(kind.0)?.listen(), Ok);
    drivers::open(listen).map(|listener| Signal { kind, listener: Some(listener) })
}

impl Signal {
    /// Waits for the signal. Several that came since the last call count as one. It is cancel
    /// safe, and gives `None` only if the world can deliver no more.
    pub async fn recv(&mut self) -> Option<()> {
        self.hear().await.ok()
    }

    /// [`recv`](Self::recv), for a hand-written future.
    pub fn poll_recv(&mut self, cx: &mut Context<'_>) -> Poll<Option<()>> {
        self.poll_heard(cx).map(Result::ok)
    }

    pub(super) async fn hear(&self) -> io::Result<()> {
        std::future::poll_fn(|cx| self.poll_heard(cx)).await
    }

    fn poll_heard(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let listener = self.listener.as_ref().expect("it is there until it is dropped");
        Home::ANY.poll(cx, |cx| listener.poll_recv(cx))
    }
}

impl Drop for Signal {
    fn drop(&mut self) {
        if let Some(listener) = self.listener.take() {
            spare::keep(self.kind, listener);
        }
    }
}
