use crate::io::forward::{directly, forward, forward_descriptor};
use crate::net::os_error;
use crate::runtime::Home;
use crate::runtime::drivers;
use std::io;
use std::os::fd::OwnedFd;
use std::process::{ExitStatus, Output, Stdio};
use unspool::process as native;

/// An [`unspool::process::Child`]. A dropped one runs on, unless `kill_on_drop` was set, and leaves
/// no zombie.
#[derive(Debug)]
pub struct Child {
    native: native::Child,
    /// The pipe to its standard input, if one was asked for.
    pub stdin: Option<ChildStdin>,
    /// The pipe from its standard output, if one was asked for.
    pub stdout: Option<ChildStdout>,
    /// The pipe from its standard error, if one was asked for.
    pub stderr: Option<ChildStderr>,
}

impl Child {
    pub(super) fn new(mut native: native::Child) -> Self {
        Self {
            stdin: native.stdin.take().map(ChildStdin),
            stdout: native.stdout.take().map(ChildStdout),
            stderr: native.stderr.take().map(ChildStderr),
            native,
        }
    }

    /// The process's number, until a wait has seen its end.
    pub fn id(&self) -> Option<u32> {
        self.native.id()
    }

    /// Sends `SIGKILL`, and does not wait.
    pub fn start_kill(&mut self) -> io::Result<()> {
        self.native.start_kill().map_err(os_error)
    }

    /// Sends `SIGKILL`, and waits for the end.
    pub async fn kill(&mut self) -> io::Result<()> {
        self.start_kill()?;
        self.wait().await.map(drop)
    }

    /// Closes its standard input, and waits for its end. It is cancel safe.
    pub async fn wait(&mut self) -> io::Result<ExitStatus> {
        self.stdin = None;
        Home::ANY.run(self.native.wait()).await.map_err(os_error)
    }

    /// How it ended, if it has.
    pub fn try_wait(&mut self) -> io::Result<Option<ExitStatus>> {
        self.native.try_wait().map_err(os_error)
    }

    /// Like [`wait`](Self::wait), and also reads its pipes to their ends.
    pub async fn wait_with_output(mut self) -> io::Result<Output> {
        self.native.stdin = self.stdin.map(|pipe| pipe.0);
        self.native.stdout = self.stdout.map(|pipe| pipe.0);
        self.native.stderr = self.stderr.map(|pipe| pipe.0);
        Home::ANY.run(self.native.wait_with_output()).await.map_err(os_error)
    }
}

macro_rules! pipes {
    ($($name:ident: $trait:ident),*) => {$(
        #[doc = concat!("An [`unspool::process::", stringify!($name), "`].")]
        #[derive(Debug)]
        pub struct $name(native::$name);

        impl $name {
            /// Takes over the pipe of a child that `std` started.
            ///
            /// # Panics
            /// Outside a runtime.
            #[track_caller]
            pub fn from_std(pipe: std::process::$name) -> io::Result<Self> {
                drivers::open(|| native::$name::from_std(pipe)).map(Self)
            }

            /// The pipe as a blocking descriptor.
            pub fn into_owned_fd(self) -> io::Result<OwnedFd> {
                self.0.into_owned_fd()
            }
        }

        impl TryFrom<$name> for Stdio {
            type Error = io::Error;

            fn try_from(pipe: $name) -> io::Result<Self> {
                pipe.0.try_into()
            }
        }

        forward!($name: $trait => directly);
        forward_descriptor!($name);
    )*};
}

pipes!(ChildStdin: AsyncWrite, ChildStdout: AsyncRead, ChildStderr: AsyncRead);
