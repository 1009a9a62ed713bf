//! I/O traits for a tuple struct, from those of its first field.
//!
//! A wrapper is needed wherever unspool's type has methods with the names of the extension traits',
//! since Rust would call those methods.

use std::task::{Context, Poll, ready};

/// `$around` is [`directly`] or [`within_budget`].
macro_rules! forward {
    ($name:ty: $($trait:ident),+ => $around:path) => {
        $($crate::io::forward::forward!(@$trait $name, $around);)+
    };
    (@AsyncRead $name:ty, $around:path) => {
        impl $crate::io::AsyncRead for $name {
            $crate::io::forward::forward!(
                @poll $around, poll_read(buf: &mut $crate::io::ReadBuf<'_>) -> ()
            );
        }
    };
    (@AsyncWrite $name:ty, $around:path) => {
        impl $crate::io::AsyncWrite for $name {
            $crate::io::forward::forward!(@poll $around, poll_write(buf: &[u8]) -> usize);
            $crate::io::forward::forward!(
                @poll $around, poll_write_vectored(bufs: &[std::io::IoSlice<'_>]) -> usize
            );
            $crate::io::forward::forward!(@poll $around, poll_flush() -> ());
            $crate::io::forward::forward!(@poll $around, poll_shutdown() -> ());

            fn is_write_vectored(&self) -> bool {
                self.0.is_write_vectored()
            }
        }
    };
    (@AsyncSeek $name:ty, $around:path) => {
        impl $crate::io::AsyncSeek for $name {
            fn start_seek(
                self: std::pin::Pin<&mut Self>,
                position: std::io::SeekFrom,
            ) -> std::io::Result<()> {
                std::pin::Pin::new(&mut self.get_mut().0).start_seek(position)
            }

            $crate::io::forward::forward!(@poll $around, poll_complete() -> u64);
        }
    };
    (@poll $around:path, $method:ident($($argument:ident: $type:ty)?) -> $output:ty) => {
        #[inline]
        fn $method(
            self: std::pin::Pin<&mut Self>,
            cx: &mut std::task::Context<'_>,
            $($argument: $type)?
        ) -> std::task::Poll<std::io::Result<$output>> {
            $around(cx, |cx| std::pin::Pin::new(&mut self.get_mut().0).$method(cx, $($argument)?))
        }
    };
}

/// `AsFd` and `AsRawFd` for a tuple struct, from those of its first field, and unwind safety.
macro_rules! forward_descriptor {
    ($name:ty) => {
        impl std::os::fd::AsFd for $name {
            fn as_fd(&self) -> std::os::fd::BorrowedFd<'_> {
                self.0.as_fd()
            }
        }

        impl std::os::fd::AsRawFd for $name {
            fn as_raw_fd(&self) -> std::os::fd::RawFd {
                self.0.as_raw_fd()
            }
        }

        impl std::panic::UnwindSafe for $name {}
        impl std::panic::RefUnwindSafe for $name {}
    };
}

pub(crate) use {forward, forward_descriptor};

/// For unspool's types, which spend the budget themselves.
#[inline]
pub(crate) fn directly<T>(
    cx: &mut Context<'_>,
    poll: impl FnOnce(&mut Context<'_>) -> Poll<std::io::Result<T>>,
) -> Poll<std::io::Result<T>> {
    crate::runtime::Home::ANY.poll(cx, poll).map_err(crate::net::os_error)
}

/// For the real tokio's types, which know of no budget when its runtime is left out.
#[inline]
pub(super) fn within_budget<T>(
    cx: &mut Context<'_>,
    poll: impl FnOnce(&mut Context<'_>) -> Poll<T>,
) -> Poll<T> {
    let permit = ready!(crate::task::coop::poll_proceed(cx));
    let output = ready!(poll(cx));
    permit.made_progress();
    Poll::Ready(output)
}
