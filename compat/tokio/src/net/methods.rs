//! What many socket types share. Each macro is for a type whose `native()` gives unspool's socket.

/// Methods that are the native ones of the same name.
macro_rules! forward {
    ($(
        $(#[$attribute:meta])* fn $name:ident($($argument:ident: $type:ty),*) -> $output:ty;
    )*) => {$(
        #[doc = concat!("The native socket's `", stringify!($name), "`.")]
        $(#[$attribute])*
        #[inline]
        pub fn $name(&self, $($argument: $type),*) -> $output {
            self.native().$name($($argument),*)
        }
    )*};
}

/// [`forward`] for `async` methods.
macro_rules! forward_async {
    ($(fn $name:ident($($argument:ident: $type:ty),*) -> $output:ty;)*) => {$(
        #[doc = concat!("The native socket's `", stringify!($name), "`, which is cancel safe.")]
        pub async fn $name(&self, $($argument: $type),*) -> $output {
            self.home().run(self.native().$name($($argument),*)).await
        }
    )*};
}

/// For methods that take a context first, and give a `Poll` of a `Result` of `$output`.
macro_rules! forward_poll {
    ($(fn $name:ident($($argument:ident: $type:ty),*) -> $output:ty;)*) => {$(
        #[doc = concat!("The native socket's `", stringify!($name), "`.")]
        #[inline]
        pub fn $name(
            &self,
            cx: &mut Context<'_>,
            $($argument: $type),*
        ) -> Poll<io::Result<$output>> {
            self.home().poll(cx, |cx| self.native().$name(cx, $($argument),*))
        }
    )*};
}

/// Declares a wrapper of a native socket, with the traits that all have.
macro_rules! socket {
    ($(#[$doc:meta])* $name:ident, $std:ty, $options:ident) => {
        $(#[$doc])*
        pub struct $name(
            unspool::net::$name,
            $crate::net::placeholder::Placeholder,
            $crate::runtime::Home,
        );

        impl $name {
            pub(in $crate::net) fn new(native: unspool::net::$name) -> Self {
                Self(native, Default::default(), $crate::runtime::Home::current())
            }

            #[inline]
            pub(in $crate::net) fn home(&self) -> &$crate::runtime::Home {
                &self.2
            }

            #[inline]
            pub(in $crate::net) fn native(&self) -> &unspool::net::$name {
                &self.0
            }

            /// Takes over a socket, and makes it non-blocking.
            ///
            /// # Panics
            /// Outside a runtime.
            #[track_caller]
            pub fn from_std(socket: $std) -> std::io::Result<Self> {
                use std::os::fd::AsFd;
                let adopt = || match $crate::net::placeholder::claim(socket.as_fd()) {
                    Some(native) => Ok(native),
                    None => Self::adopt(socket),
                };
                $crate::runtime::drivers::open(adopt).map(Self::new)
            }

            /// Gives up the socket, whose descriptor gets a new number. In the simulator the result
            /// is a placeholder, which only [`from_std`](Self::from_std) can use.
            pub fn into_std(self) -> std::io::Result<$std> {
                use $crate::net::placeholder::{Options, exchange};
                match self.0.descriptor() {
                    Some(_) => self.0.into_std().map_err($crate::net::os_error),
                    None => exchange(self.0, Options::$options),
                }
            }
        }

        impl TryFrom<$std> for $name {
            type Error = std::io::Error;

            #[track_caller]
            fn try_from(socket: $std) -> std::io::Result<Self> {
                Self::from_std(socket)
            }
        }

        impl From<unspool::net::$name> for $name {
            fn from(native: unspool::net::$name) -> Self {
                Self::new(native)
            }
        }

        impl From<$name> for unspool::net::$name {
            fn from(socket: $name) -> Self {
                socket.0
            }
        }

        impl std::os::fd::AsFd for $name {
            fn as_fd(&self) -> std::os::fd::BorrowedFd<'_> {
                let options = $crate::net::placeholder::Options::$options;
                self.0.descriptor().unwrap_or_else(|| self.1.get(options))
            }
        }

        impl std::fmt::Debug for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                self.0.fmt(f)
            }
        }

        $crate::net::methods::descriptor_traits!($name);
    };
}

/// What follows from `AsFd`, and the auto traits that tokio's types have.
macro_rules! descriptor_traits {
    ($name:ident) => {
        impl std::os::fd::AsRawFd for $name {
            fn as_raw_fd(&self) -> std::os::fd::RawFd {
                std::os::fd::AsFd::as_fd(self).as_raw_fd()
            }
        }

        impl std::panic::UnwindSafe for $name {}
        impl std::panic::RefUnwindSafe for $name {}
    };
}

macro_rules! ready_method {
    () => {
        $crate::net::methods::forward_async! {
            fn ready(interest: unspool::io::Interests) -> std::io::Result<unspool::io::Ready>;
        }
    };
}

macro_rules! custom_io_methods {
    () => {
        /// Runs `f` if the socket is ready, and takes `WouldBlock` from it to mean that it is not.
        pub fn try_io<R>(
            &self,
            interest: unspool::io::Interests,
            f: impl FnOnce() -> std::io::Result<R>,
        ) -> std::io::Result<R> {
            self.native().try_io(interest, f)
        }

        /// Runs `f` each time that the socket is ready, until it says anything but `WouldBlock`.
        pub async fn async_io<R>(
            &self,
            interest: unspool::io::Interests,
            f: impl FnMut() -> std::io::Result<R>,
        ) -> std::io::Result<R> {
            self.home().run(self.native().async_io(interest, f)).await
        }
    };
}

macro_rules! reading_methods {
    () => {
        $crate::net::methods::forward_async! {
            fn readable() -> std::io::Result<()>;
        }

        $crate::net::methods::forward! {
            fn try_read(buf: &mut [u8]) -> std::io::Result<usize>;
            fn try_read_vectored(bufs: &mut [std::io::IoSliceMut<'_>]) -> std::io::Result<usize>;
        }

        /// Like [`try_read`](Self::try_read), but appends to `buf`.
        pub fn try_read_buf<B: bytes::BufMut>(&self, buf: &mut B) -> std::io::Result<usize> {
            self.native().try_read_buf(buf)
        }
    };
}

macro_rules! writing_methods {
    () => {
        $crate::net::methods::forward_async! {
            fn writable() -> std::io::Result<()>;
        }

        $crate::net::methods::forward! {
            fn try_write(buf: &[u8]) -> std::io::Result<usize>;
            fn try_write_vectored(bufs: &[std::io::IoSlice<'_>]) -> std::io::Result<usize>;
        }
    };
}

/// For both kinds of connection. The module has `io`, `Context` and `Poll` in scope.
macro_rules! stream_methods {
    () => {
        $crate::net::methods::ready_method!();
        $crate::net::methods::custom_io_methods!();
        $crate::net::methods::reading_methods!();
        $crate::net::methods::writing_methods!();

        $crate::net::methods::forward_poll! {
            fn poll_read_ready() -> ();
            fn poll_write_ready() -> ();
        }

        /// As in tokio, its first wait for readiness ends at once, which saves asking the kernel.
        pub(in $crate::net) fn accepted(native: impl Into<Self>) -> Self {
            let stream = native.into();
            stream.native().assume_ready();
            stream
        }

        $crate::net::methods::forward! {
            fn take_error() -> io::Result<Option<io::Error>>;
        }
    };
}

/// For both kinds of datagram socket. The module has `io`, `Context`, `Poll`, `ReadBuf`, `BufMut`
/// and its `SocketAddr` in scope.
macro_rules! datagram_methods {
    () => {
        $crate::net::methods::ready_method!();
        $crate::net::methods::custom_io_methods!();

        $crate::net::methods::forward_async! {
            fn readable() -> io::Result<()>;
            fn writable() -> io::Result<()>;
            fn send(buf: &[u8]) -> io::Result<usize>;
            fn recv(buf: &mut [u8]) -> io::Result<usize>;
        }

        $crate::net::methods::forward_poll! {
            fn poll_recv_ready() -> ();
            fn poll_send_ready() -> ();
            fn poll_send(buf: &[u8]) -> usize;
        }

        $crate::net::methods::forward! {
            fn try_send(buf: &[u8]) -> io::Result<usize>;
            fn try_recv(buf: &mut [u8]) -> io::Result<usize>;
            fn take_error() -> io::Result<Option<io::Error>>;
        }

        /// Waits for a datagram, and returns its length and its sender. It is cancel safe.
        pub async fn recv_from(&self, buf: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
            let received = self.home().run(self.native().recv_from(buf)).await;
            received.map($crate::net::methods::with_address)
        }

        /// Like [`recv_from`](Self::recv_from), with `WouldBlock` in place of waiting.
        pub fn try_recv_from(&self, buf: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
            self.native().try_recv_from(buf).map($crate::net::methods::with_address)
        }

        /// [`recv_from`](Self::recv_from), for a hand-written future.
        pub fn poll_recv_from(
            &self,
            cx: &mut Context<'_>,
            buf: &mut ReadBuf<'_>,
        ) -> Poll<io::Result<SocketAddr>> {
            self.home().poll(cx, |cx| {
                $crate::net::methods::fill(buf, |space| self.native().poll_recv_from(cx, space))
            })
        }

        /// [`recv`](Self::recv), for a hand-written future.
        pub fn poll_recv(
            &self,
            cx: &mut Context<'_>,
            buf: &mut ReadBuf<'_>,
        ) -> Poll<io::Result<()>> {
            self.poll_recv_from(cx, buf).map_ok(drop)
        }

        /// Like [`recv`](Self::recv), but appends to `buf`.
        pub async fn recv_buf<B: BufMut>(&self, buf: &mut B) -> io::Result<usize> {
            self.home().run(self.native().recv_buf(buf)).await
        }

        /// Like [`try_recv`](Self::try_recv), but appends to `buf`.
        pub fn try_recv_buf<B: BufMut>(&self, buf: &mut B) -> io::Result<usize> {
            self.native().try_recv_buf(buf)
        }

        /// Like [`recv_from`](Self::recv_from), but appends to `buf`.
        pub async fn recv_buf_from<B: BufMut>(
            &self,
            buf: &mut B,
        ) -> io::Result<(usize, SocketAddr)> {
            let received = self.home().run(self.native().recv_buf_from(buf)).await;
            received.map($crate::net::methods::with_address)
        }

        /// Like [`try_recv_from`](Self::try_recv_from), but appends to `buf`.
        pub fn try_recv_buf_from<B: BufMut>(&self, buf: &mut B) -> io::Result<(usize, SocketAddr)> {
            self.native().try_recv_buf_from(buf).map($crate::net::methods::with_address)
        }
    };
}

/// tokio's old names for `tos_v4` and `set_tos_v4`.
macro_rules! deprecated_tos_methods {
    () => {
        /// [`tos_v4`](Self::tos_v4).
        #[deprecated = "use `tos_v4`"]
        pub fn tos(&self) -> io::Result<u32> {
            self.tos_v4()
        }

        /// [`set_tos_v4`](Self::set_tos_v4).
        #[deprecated = "use `set_tos_v4`"]
        pub fn set_tos(&self, tos: u32) -> io::Result<()> {
            self.set_tos_v4(tos)
        }
    };
}

/// For a type whose `SocketAddr` is in scope.
macro_rules! address_methods {
    ($($name:ident),*) => {$(
        #[doc = concat!("The native socket's `", stringify!($name), "`.")]
        pub fn $name(&self) -> std::io::Result<SocketAddr> {
            self.native().$name().map(Into::into)
        }
    )*};
}

macro_rules! async_read {
    ($type:ty) => {
        impl real::io::AsyncRead for $type {
            #[inline]
            fn poll_read(
                self: std::pin::Pin<&mut Self>,
                cx: &mut std::task::Context<'_>,
                buf: &mut real::io::ReadBuf<'_>,
            ) -> std::task::Poll<std::io::Result<()>> {
                self.home().poll(cx, |cx| std::pin::Pin::new(&mut self.native()).poll_read(cx, buf))
            }
        }
    };
}

/// `$after_shutdown` is called with the writer once its direction is closed.
macro_rules! async_write {
    ($type:ty $(, $after_shutdown:expr)?) => {
        const _: () = {
            use std::io::{IoSlice, Result};
            use std::pin::Pin;
            use std::task::{Context, Poll, ready};

            impl real::io::AsyncWrite for $type {
                #[inline]
                fn poll_write(
                    self: Pin<&mut Self>,
                    cx: &mut Context<'_>,
                    buf: &[u8],
                ) -> Poll<Result<usize>> {
                    self.home().poll(cx, |cx| Pin::new(&mut self.native()).poll_write(cx, buf))
                }

                #[inline]
                fn poll_write_vectored(
                    self: Pin<&mut Self>,
                    cx: &mut Context<'_>,
                    bufs: &[IoSlice<'_>],
                ) -> Poll<Result<usize>> {
                    let mut native = self.native();
                    self.home().poll(cx, |cx| Pin::new(&mut native).poll_write_vectored(cx, bufs))
                }

                fn is_write_vectored(&self) -> bool {
                    true
                }

                #[inline]
                fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Result<()>> {
                    Poll::Ready(Ok(()))
                }

                fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<()>> {
                    ready!(Pin::new(&mut self.native()).poll_shutdown(cx))?;
                    $($after_shutdown(self.get_mut());)?
                    Poll::Ready(Ok(()))
                }
            }
        };
    };
}

pub(super) use {
    address_methods, async_read, async_write, custom_io_methods, datagram_methods,
    deprecated_tos_methods, descriptor_traits, forward, forward_async, forward_poll,
    reading_methods, ready_method, socket, stream_methods, writing_methods,
};

use real::io::ReadBuf;
use std::io;
use std::task::Poll;

pub(super) fn with_address<A: Into<B>, B>((len, address): (usize, A)) -> (usize, B) {
    (len, address.into())
}

/// Lets `receive` fill `buf`, and returns what it says beside the length.
pub(super) fn fill<A: Into<B>, B>(
    buf: &mut ReadBuf<'_>,
    receive: impl FnOnce(&mut [u8]) -> Poll<io::Result<(usize, A)>>,
) -> Poll<io::Result<B>> {
    receive(buf.initialize_unfilled()).map_ok(|(len, rest)| {
        buf.advance(len);
        rest.into()
    })
}
