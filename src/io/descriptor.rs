use super::methods::{readiness_methods, try_reading_methods, try_writing_methods};
use super::polled::{reading_traits, writing_traits};
use super::transfer::{reading_methods, writing_methods};
use crate::sys::{Intercepted, io_nbio, once};
use crate::trace::{IoCall, IoKind, Subject};
use crate::world::{ByteStream, Interest, Source, World};
use std::io::{self, ErrorKind};
use std::net::Shutdown;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;

/// Any descriptor that can be non-blocking: a terminal, a FIFO, an eventfd, a child's output.
///
/// A regular file cannot, and would block the worker: use [`fs::File`](crate::fs::File).
///
/// ```
/// use std::process::{Command, Stdio};
/// use unspool::io::Descriptor;
///
/// let mut child = Command::new("echo").arg("hello").stdout(Stdio::piped()).spawn()?;
/// let output = child.stdout.take().unwrap();
/// let line = unspool::run(async { Descriptor::new(output)?.receive().await })?;
/// assert_eq!(&*line, b"hello\n");
/// child.wait()?;
/// # std::io::Result::Ok(())
/// ```
pub struct Descriptor(pub(crate) Arc<dyn ByteStream>);

impl Descriptor {
    /// Takes over a descriptor and makes it non-blocking, which its duplicates become too.
    ///
    /// # Panics
    /// Outside a runtime.
    #[track_caller]
    pub fn new(descriptor: impl Into<OwnedFd>) -> io::Result<Self> {
        let descriptor = descriptor.into();
        rustix::io::ioctl_fionbio(&descriptor, true)?;
        with_descriptor(World::network()?.adopt_descriptor(descriptor)?).map(Self)
    }

    /// Makes any non-blocking call: waits until the descriptor is ready for `interest`, and runs
    /// `call`, until that gives something other than `WouldBlock` or `Interrupted`.
    ///
    /// `call` must say `WouldBlock` only when the kernel has said so, or the wait may never end.
    pub fn call<T>(
        &self,
        interest: Interest,
        mut call: impl FnMut(BorrowedFd<'_>) -> io::Result<T>,
    ) -> impl Future<Output = io::Result<T>> {
        once(
            &self.0,
            move || interest,
            move |attempt| {
                attempt.whole((IoKind::Other, "call", None), || call(self.as_fd()), |_| 0)
            },
        )
    }

    reading_methods!();
    writing_methods!();
    super::methods::descriptor_method!();
    try_reading_methods!();
    try_writing_methods!();
    readiness_methods!();
}

/// Checks a stream that a network has made of a descriptor.
pub(super) fn with_descriptor(stream: Arc<dyn ByteStream>) -> io::Result<Arc<dyn ByteStream>> {
    if stream.descriptor().is_none() {
        return Err(io::Error::other("the scheduler's network took a descriptor and hid it"));
    }
    Ok(stream)
}

/// A descriptor that outlives `source`, for `call`. The source's own cannot be taken from it, as a
/// poller or a ring may hold it for a moment longer.
pub(crate) fn duplicate<T: From<OwnedFd>>(source: &dyn Source, call: &str) -> io::Result<T> {
    let lacking = || {
        let message = format!("`{call}` needs a descriptor, and this world's sockets have none");
        io::Error::new(ErrorKind::Unsupported, message)
    };
    Ok(source.descriptor().ok_or_else(lacking)?.try_clone_to_owned()?.into())
}

/// A connection that is over has nothing left to shut down. Whether it is depends on a race with the
/// peer, so that is no error.
pub(crate) fn shut_down(stream: &dyn ByteStream, how: Shutdown) -> io::Result<()> {
    match stream.shutdown(how) {
        Err(error) if error.kind() == ErrorKind::NotConnected => Ok(()),
        result => result,
    }
}

/// [`shut_down`] as a call of the thread.
pub(crate) fn shutdown(
    stream: &Arc<dyn ByteStream>,
    how: Shutdown,
) -> impl Future<Output = io::Result<()>> {
    let call = move || IoCall::new(IoKind::Shutdown, "shut down", Subject::Stream(&**stream));
    Intercepted(call).run(move || io_nbio(move || shut_down(&**stream, how)))
}

/// `AsFd` and `AsRawFd` for a type that has a method `descriptor`.
macro_rules! as_fd_traits {
    ($name:ident) => {
        /// # Panics
        /// If there is no [descriptor](Self::descriptor), as in the simulator.
        impl std::os::fd::AsFd for $name {
            #[track_caller]
            fn as_fd(&self) -> std::os::fd::BorrowedFd<'_> {
                self.descriptor().expect(concat!(
                    "`as_fd` was called on a `",
                    stringify!($name),
                    "` that has no descriptor, such as a simulated one"
                ))
            }
        }

        impl std::os::fd::AsRawFd for $name {
            #[track_caller]
            fn as_raw_fd(&self) -> std::os::fd::RawFd {
                std::os::fd::AsRawFd::as_raw_fd(&std::os::fd::AsFd::as_fd(self))
            }
        }
    };
}
pub(crate) use as_fd_traits;

/// `AsFd`, `AsRawFd` and `Debug` for a type whose field `0` is an `Arc<dyn ByteStream>`.
macro_rules! descriptor_traits {
    ($($name:ident),*) => {$(
        $crate::io::descriptor::as_fd_traits!($name);

        impl std::fmt::Debug for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                let mut tuple = f.debug_tuple(stringify!($name));
                if let Some(descriptor) = self.0.descriptor() {
                    tuple.field(&descriptor);
                }
                tuple.finish()
            }
        }
    )*};
}
pub(crate) use descriptor_traits;

descriptor_traits!(Descriptor);

reading_traits!(Descriptor);
writing_traits!(Descriptor);
