use super::descriptor::{descriptor_traits, duplicate};
use super::methods::{
    descriptor_method, readiness_methods, try_reading_methods, try_writing_methods,
};
use super::polled::{reading_traits, writing_traits};
use super::transfer::{reading_methods, writing_methods};
use crate::net::with_ipc;
use crate::world::ByteStream;
use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;

/// Makes a pipe. [`PipeOptions`](super::PipeOptions) opens a named one.
///
/// In the simulator the ends have no descriptors, and `as_fd` panics.
///
/// ```
/// unspool::run(async {
///     let (reader, writer) = unspool::io::pipe()?;
///     writer.write_all(b"ping").await?;
///     assert_eq!(&*reader.receive().await?, b"ping");
///     std::io::Result::Ok(())
/// })?;
/// # std::io::Result::Ok(())
/// ```
///
/// # Panics
/// Outside a runtime.
#[track_caller]
pub fn pipe() -> io::Result<(PipeReader, PipeWriter)> {
    let [reader, writer] = with_ipc(|ipc| ipc.pipe())?;
    Ok((PipeReader(reader), PipeWriter(writer)))
}

/// The reading end of a [`pipe`]. Its stream ends when the other end is dropped.
pub struct PipeReader(pub(super) Arc<dyn ByteStream>);

/// The writing end of a [`pipe`]. Writing fails with `BrokenPipe` once the other end is dropped.
pub struct PipeWriter(pub(super) Arc<dyn ByteStream>);

macro_rules! releasing_methods {
    () => {
        /// Gives up the pipe, in blocking mode, as a child process expects it.
        pub fn into_blocking_fd(self) -> io::Result<OwnedFd> {
            let descriptor: OwnedFd = duplicate(&*self.0, "into_blocking_fd")?;
            rustix::io::ioctl_fionbio(&descriptor, false)?;
            Ok(descriptor)
        }

        /// Gives up the pipe, in non-blocking mode.
        pub fn into_nonblocking_fd(self) -> io::Result<OwnedFd> {
            duplicate(&*self.0, "into_nonblocking_fd")
        }
    };
}

impl PipeReader {
    reading_methods!();
    try_reading_methods!();
    readiness_methods!();
    descriptor_method!();
    releasing_methods!();
}

impl PipeWriter {
    writing_methods!();
    try_writing_methods!();
    readiness_methods!();
    descriptor_method!();
    releasing_methods!();
}

descriptor_traits!(PipeReader, PipeWriter);

reading_traits!(PipeReader);
writing_traits!(PipeWriter);
