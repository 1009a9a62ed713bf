//! Signals, which are [`unspool::signal`]'s. In the simulator they are its virtual ones.

use crate::runtime::drivers;
use std::io;

/// Waits for the first `SIGINT` after its first poll. From that poll on, the signal no longer ends
/// the process.
pub async fn ctrl_c() -> io::Result<()> {
    drivers::opening(unspool::signal::ctrl_c()).await.map_err(crate::net::os_error)
}

/// Any signal.
pub mod unix {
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
    pub struct Signal(native::Signals);

    /// Starts to listen for `kind`, whose default action is off from now on.
    ///
    /// # Panics
    /// Outside a runtime.
    #[track_caller]
    pub fn signal(kind: SignalKind) -> io::Result<Signal> {
        drivers::open(|| native::Signal::from_raw(kind.0)?.listen()).map(Signal)
    }

    impl Signal {
        /// Waits for the signal. Several that came since the last call count as one. It is cancel
        /// safe, and gives `None` only if the world can deliver no more.
        pub async fn recv(&mut self) -> Option<()> {
            std::future::poll_fn(|cx| self.poll_recv(cx)).await
        }

        /// [`recv`](Self::recv), for a hand-written future.
        pub fn poll_recv(&mut self, cx: &mut Context<'_>) -> Poll<Option<()>> {
            Home::ANY.poll(cx, |cx| self.0.poll_recv(cx)).map(Result::ok)
        }
    }
}
