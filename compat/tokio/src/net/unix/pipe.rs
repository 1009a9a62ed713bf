//! Pipes, which are [`unspool::io`]'s. Making one panics outside a runtime.

use crate::net::methods::descriptor_traits;
use crate::net::placeholder::{Options, Placeholder};
use crate::runtime::{Home, drivers};
use bytes::BufMut;
use real::io::{AsyncRead, AsyncWrite, ReadBuf};
use socket2::SockRef;
use std::fs::File;
use std::io::{self, IoSlice, IoSliceMut};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::Path;
use std::pin::Pin;
use std::task::{Context, Poll};
use unspool::io::{Descriptor, Interests, PipeOptions, PipeReader, PipeWriter, Ready};

/// Makes a pipe, which in the simulator is virtual.
#[track_caller]
pub fn pipe() -> io::Result<(Sender, Receiver)> {
    let (reader, writer) = drivers::open(unspool::io::pipe)?;
    Ok((Sender::new(writer), Receiver::new(reader)))
}

/// Opens a named pipe. The simulator has none.
#[derive(Clone, Debug, Default)]
pub struct OpenOptions(PipeOptions);

impl OpenOptions {
    /// Opens for one direction, and checks that the file is a pipe.
    pub fn new() -> Self {
        Self::default()
    }

    /// Opens for both directions.
    #[cfg(target_os = "linux")]
    pub fn read_write(&mut self, value: bool) -> &mut Self {
        self.0 = self.0.read_write(value);
        self
    }

    /// Skips the check that the file is a pipe.
    pub fn unchecked(&mut self, value: bool) -> &mut Self {
        self.0 = self.0.unchecked(value);
        self
    }

    /// Opens the reading end.
    #[track_caller]
    pub fn open_receiver<P: AsRef<Path>>(&self, path: P) -> io::Result<Receiver> {
        drivers::open(|| self.0.open_reader(path)).map(Receiver::new)
    }

    /// Opens the writing end.
    #[track_caller]
    pub fn open_sender<P: AsRef<Path>>(&self, path: P) -> io::Result<Sender> {
        drivers::open(|| self.0.open_writer(path)).map(Sender::new)
    }
}

/// The writing end of a pipe.
#[derive(Debug)]
pub struct Sender(End<PipeWriter>, Home);

/// The reading end of a pipe.
#[derive(Debug)]
pub struct Receiver(End<PipeReader>, Home);

#[derive(Debug)]
enum End<P> {
    Pipe(P, Placeholder),
    Unchecked(Descriptor),
}

/// Evaluates `$body` with either kind of end, since they share no trait.
macro_rules! either {
    ($end:expr, $it:pat => $body:expr) => {
        match &$end.0 {
            End::Pipe($it, _) => $body,
            End::Unchecked($it) => $body,
        }
    };
}

macro_rules! end {
    ($name:ident, $native:ident, $interest:ident) => {
        impl $name {
            fn new(pipe: $native) -> Self {
                Self(End::Pipe(pipe, Placeholder::default()), Home::current())
            }

            /// [`from_owned_fd`](Self::from_owned_fd), for a file.
            #[track_caller]
            pub fn from_file(file: File) -> io::Result<Self> {
                Self::from_owned_fd(file.into())
            }

            /// Takes over this end of a pipe, and makes it non-blocking.
            #[track_caller]
            pub fn from_owned_fd(owned_fd: OwnedFd) -> io::Result<Self> {
                let adopted = drivers::open(|| $native::from_owned_fd(owned_fd));
                adopted.map(Self::new)
            }

            /// [`from_owned_fd_unchecked`](Self::from_owned_fd_unchecked), for a file.
            #[track_caller]
            pub fn from_file_unchecked(file: File) -> io::Result<Self> {
                Self::from_owned_fd_unchecked(file.into())
            }

            /// Takes over any descriptor, and makes it non-blocking.
            #[track_caller]
            pub fn from_owned_fd_unchecked(owned_fd: OwnedFd) -> io::Result<Self> {
                let adopted = drivers::open(|| Descriptor::new(owned_fd));
                adopted.map(|descriptor| Self(End::Unchecked(descriptor), Home::current()))
            }

            /// Waits until it is ready for any of `interest`. It is cancel safe.
            pub async fn ready(&self, interest: Interests) -> io::Result<Ready> {
                either!(self, it => self.1.run(it.ready(interest)).await)
            }

            /// Runs `f` if the pipe is ready, and takes `WouldBlock` from it to mean that it is
            /// not.
            pub fn try_io<R>(&self, f: impl FnOnce() -> io::Result<R>) -> io::Result<R> {
                either!(self, it => it.try_io(Interests::$interest, f))
            }

            /// Gives up the pipe, in blocking mode.
            pub fn into_blocking_fd(self) -> io::Result<OwnedFd> {
                let descriptor = self.into_nonblocking_fd()?;
                // This is `fcntl`, which any descriptor takes.
                SockRef::from(&descriptor).set_nonblocking(false)?;
                Ok(descriptor)
            }

            /// Gives up the pipe, in non-blocking mode.
            pub fn into_nonblocking_fd(self) -> io::Result<OwnedFd> {
                match self.0 {
                    End::Pipe(pipe, _) => pipe.into_nonblocking_fd(),
                    End::Unchecked(descriptor) => descriptor.as_fd().try_clone_to_owned(),
                }
            }
        }

        impl AsFd for $name {
            fn as_fd(&self) -> BorrowedFd<'_> {
                match &self.0 {
                    End::Pipe(pipe, placeholder) => {
                        pipe.descriptor().unwrap_or_else(|| placeholder.get(Options::Common))
                    }
                    End::Unchecked(descriptor) => descriptor.as_fd(),
                }
            }
        }

        descriptor_traits!($name);
    };
}

end!(Sender, PipeWriter, WRITABLE);
end!(Receiver, PipeReader, READABLE);

impl Sender {
    /// Waits until a write might not block. It is cancel safe.
    pub async fn writable(&self) -> io::Result<()> {
        either!(self, it => self.1.run(it.writable()).await)
    }

    /// [`writable`](Self::writable), for a hand-written future.
    pub fn poll_write_ready(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.1.poll(cx, |cx| either!(self, it => it.poll_write_ready(cx)))
    }

    /// Writes, or fails with `WouldBlock`.
    pub fn try_write(&self, buf: &[u8]) -> io::Result<usize> {
        either!(self, it => it.try_write(buf))
    }

    /// Like [`try_write`](Self::try_write), from several slices.
    pub fn try_write_vectored(&self, buf: &[IoSlice<'_>]) -> io::Result<usize> {
        either!(self, it => it.try_write_vectored(buf))
    }
}

impl Receiver {
    /// Waits until a read might not block. It is cancel safe.
    pub async fn readable(&self) -> io::Result<()> {
        either!(self, it => self.1.run(it.readable()).await)
    }

    /// [`readable`](Self::readable), for a hand-written future.
    pub fn poll_read_ready(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.1.poll(cx, |cx| either!(self, it => it.poll_read_ready(cx)))
    }

    /// Reads, or fails with `WouldBlock`.
    pub fn try_read(&self, buf: &mut [u8]) -> io::Result<usize> {
        either!(self, it => it.try_read(buf))
    }

    /// Like [`try_read`](Self::try_read), into several slices.
    pub fn try_read_vectored(&self, bufs: &mut [IoSliceMut<'_>]) -> io::Result<usize> {
        either!(self, it => it.try_read_vectored(bufs))
    }

    /// Like [`try_read`](Self::try_read), but appends to `buf`.
    pub fn try_read_buf<B: BufMut>(&self, buf: &mut B) -> io::Result<usize> {
        either!(self, it => it.try_read_buf(buf))
    }
}

impl AsyncRead for Receiver {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.1.poll(cx, |cx| either!(self, it => Pin::new(&mut &*it).poll_read(cx, buf)))
    }
}

impl AsyncWrite for Sender {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.1.poll(cx, |cx| either!(self, it => Pin::new(&mut &*it).poll_write(cx, buf)))
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bufs: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.1.poll(cx, |cx| either!(self, it => Pin::new(&mut &*it).poll_write_vectored(cx, bufs)))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    /// A pipe ends only when it is dropped.
    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
