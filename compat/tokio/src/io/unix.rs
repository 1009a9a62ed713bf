//! Readiness for a descriptor that another type owns.
#![allow(unsafe_code, reason = "tokio's `AsyncFd` is for raw descriptors")]

use super::{Interest, Ready};
use crate::net::os_error;
use crate::runtime::context::in_world;
use crate::runtime::{Home, drivers};
use std::error::Error;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::task::{Context, Poll};
use std::{fmt, io, ptr};
use unspool::io as native;

pub use native::TryIoError;

/// An [`unspool::io::AsyncFd`]. It watches a duplicate of the descriptor, and each wait names its
/// own interests. In the simulator making one fails as `Unsupported`, and outside a runtime it
/// panics. Its waits are cancel safe.
#[repr(transparent)]
pub struct AsyncFd<T: AsRawFd>(native::AsyncFd<Raw<T>>);

struct Raw<T>(T, Home);

impl<T: AsRawFd> AsFd for Raw<T> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        // SAFETY: whoever registers a value promises that its descriptor stays open.
        unsafe { BorrowedFd::borrow_raw(self.0.as_raw_fd()) }
    }
}

/// Says that an [`AsyncFd`] is ready. Dropping it leaves that so.
#[must_use = "a loop spins unless the guard is told when a call would block"]
pub struct AsyncFdReadyGuard<'a, T: AsRawFd>(native::AsyncFdReadyGuard<'a, Raw<T>>);

/// An [`AsyncFdReadyGuard`] that lends the inner value mutably.
#[must_use = "a loop spins unless the guard is told when a call would block"]
pub struct AsyncFdReadyMutGuard<'a, T: AsRawFd>(native::AsyncFdReadyMutGuard<'a, Raw<T>>);

/// Why a value could not be registered, with the value.
pub struct AsyncFdRegisterError<T>(T, io::Error);

/// The earlier name.
#[deprecated = "use `AsyncFdRegisterError`"]
pub type AsyncFdTryNewError<T> = AsyncFdRegisterError<T>;

impl<T: AsRawFd> AsyncFd<T> {
    /// Starts to watch `inner`.
    ///
    /// # Safety
    /// Its descriptor must stay open, and the same, for as long as this holds it.
    #[track_caller]
    pub unsafe fn register(inner: T) -> Result<Self, AsyncFdRegisterError<T>> {
        Self::watch(inner)
    }

    /// The same as [`register`](Self::register).
    ///
    /// # Safety
    /// As for `register`.
    #[track_caller]
    pub unsafe fn register_with_interest(
        inner: T,
        _interest: Interest,
    ) -> Result<Self, AsyncFdRegisterError<T>> {
        Self::watch(inner)
    }

    /// [`register`](Self::register), which drops `inner` on an error.
    #[track_caller]
    #[deprecated = "it cannot know that the descriptor is open: use `register`"]
    pub fn new(inner: T) -> io::Result<Self> {
        Ok(Self::watch(inner)?)
    }

    /// The same as `new`.
    #[track_caller]
    #[deprecated = "it cannot know that the descriptor is open: use `register_with_interest`"]
    pub fn with_interest(inner: T, _interest: Interest) -> io::Result<Self> {
        Ok(Self::watch(inner)?)
    }

    /// The same as [`register`](Self::register).
    #[track_caller]
    #[deprecated = "it cannot know that the descriptor is open: use `register`"]
    pub fn try_new(inner: T) -> Result<Self, AsyncFdRegisterError<T>> {
        Self::watch(inner)
    }

    /// The same as [`register`](Self::register).
    #[track_caller]
    #[deprecated = "it cannot know that the descriptor is open: use `register_with_interest`"]
    pub fn try_with_interest(
        inner: T,
        _interest: Interest,
    ) -> Result<Self, AsyncFdRegisterError<T>> {
        Self::watch(inner)
    }

    #[track_caller]
    fn watch(inner: T) -> Result<Self, AsyncFdRegisterError<T>> {
        let check = || match inner.as_raw_fd() {
            ..0 => Err(io::Error::from_raw_os_error(libc::EBADF)),
            _ => Ok(()),
        };
        if let Err(error) = drivers::open(check) {
            return Err(AsyncFdRegisterError(inner, error));
        }
        let watched = in_world(|| native::AsyncFd::try_new(Raw(inner, Home::current())));
        watched.map(Self).map_err(|(raw, error)| AsyncFdRegisterError(raw.0, os_error(error)))
    }

    fn home(&self) -> &Home {
        &self.0.get_ref().1
    }

    fn wrap_ref(native: &native::AsyncFd<Raw<T>>) -> &Self {
        // SAFETY: `Self` is a transparent wrapper, with no invariant of its own.
        unsafe { &*ptr::from_ref(native).cast() }
    }

    fn wrap_mut(native: &mut native::AsyncFd<Raw<T>>) -> &mut Self {
        // SAFETY: as in `wrap_ref`.
        unsafe { &mut *ptr::from_mut(native).cast() }
    }

    /// The inner value.
    pub fn get_ref(&self) -> &T {
        &self.0.get_ref().0
    }

    /// The inner value.
    pub fn get_mut(&mut self) -> &mut T {
        &mut self.0.get_mut().0
    }

    /// Stops watching, and returns the inner value.
    pub fn into_inner(self) -> T {
        self.0.into_inner().0
    }

    /// Waits until it is ready for any of `interest`.
    pub async fn ready(&self, interest: Interest) -> io::Result<AsyncFdReadyGuard<'_, T>> {
        self.home().run(self.0.ready(interest)).await.map(AsyncFdReadyGuard)
    }

    /// Like [`ready`](Self::ready), for calls that need `&mut T`.
    pub async fn ready_mut(
        &mut self,
        interest: Interest,
    ) -> io::Result<AsyncFdReadyMutGuard<'_, T>> {
        self.home().clone().run(self.0.ready_mut(interest)).await.map(AsyncFdReadyMutGuard)
    }

    /// Waits until a read might not block.
    pub async fn readable(&self) -> io::Result<AsyncFdReadyGuard<'_, T>> {
        self.ready(Interest::READABLE).await
    }

    /// Like [`readable`](Self::readable), for calls that need `&mut T`.
    pub async fn readable_mut(&mut self) -> io::Result<AsyncFdReadyMutGuard<'_, T>> {
        self.ready_mut(Interest::READABLE).await
    }

    /// Waits until a write might not block.
    pub async fn writable(&self) -> io::Result<AsyncFdReadyGuard<'_, T>> {
        self.ready(Interest::WRITABLE).await
    }

    /// Like [`writable`](Self::writable), for calls that need `&mut T`.
    pub async fn writable_mut(&mut self) -> io::Result<AsyncFdReadyMutGuard<'_, T>> {
        self.ready_mut(Interest::WRITABLE).await
    }

    /// [`readable`](Self::readable), for a hand-written future.
    pub fn poll_read_ready<'a>(
        &'a self,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<AsyncFdReadyGuard<'a, T>>> {
        self.home().poll(cx, |cx| self.0.poll_read_ready(cx)).map_ok(AsyncFdReadyGuard)
    }

    /// [`readable_mut`](Self::readable_mut), for a hand-written future.
    pub fn poll_read_ready_mut<'a>(
        &'a mut self,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<AsyncFdReadyMutGuard<'a, T>>> {
        self.home()
            .clone()
            .poll(cx, |cx| self.0.poll_read_ready_mut(cx))
            .map_ok(AsyncFdReadyMutGuard)
    }

    /// [`writable`](Self::writable), for a hand-written future.
    pub fn poll_write_ready<'a>(
        &'a self,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<AsyncFdReadyGuard<'a, T>>> {
        self.home().poll(cx, |cx| self.0.poll_write_ready(cx)).map_ok(AsyncFdReadyGuard)
    }

    /// [`writable_mut`](Self::writable_mut), for a hand-written future.
    pub fn poll_write_ready_mut<'a>(
        &'a mut self,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<AsyncFdReadyMutGuard<'a, T>>> {
        self.home()
            .clone()
            .poll(cx, |cx| self.0.poll_write_ready_mut(cx))
            .map_ok(AsyncFdReadyMutGuard)
    }

    /// Runs `f` each time that it is ready, until that says anything but `WouldBlock`.
    pub async fn async_io<R>(
        &self,
        interest: Interest,
        mut f: impl FnMut(&T) -> io::Result<R>,
    ) -> io::Result<R> {
        self.home().run(self.0.async_io(interest, move |raw| f(&raw.0))).await
    }

    /// Like [`async_io`](Self::async_io), for calls that need `&mut T`.
    pub async fn async_io_mut<R>(
        &mut self,
        interest: Interest,
        mut f: impl FnMut(&mut T) -> io::Result<R>,
    ) -> io::Result<R> {
        self.home().clone().run(self.0.async_io_mut(interest, move |raw| f(&mut raw.0))).await
    }

    /// Runs `f` if it is ready, and takes `WouldBlock` from that to mean that it is not.
    pub fn try_io<R>(
        &self,
        interest: Interest,
        f: impl FnOnce(&T) -> io::Result<R>,
    ) -> io::Result<R> {
        self.0.try_io(interest, |raw| f(&raw.0))
    }

    /// Like [`try_io`](Self::try_io), for calls that need `&mut T`.
    pub fn try_io_mut<R>(
        &mut self,
        interest: Interest,
        f: impl FnOnce(&mut T) -> io::Result<R>,
    ) -> io::Result<R> {
        self.0.try_io_mut(interest, |raw| f(&mut raw.0))
    }
}

macro_rules! guard {
    ($name:ident) => {
        impl<T: AsRawFd> $name<'_, T> {
            /// What it was found ready for, less what has been cleared.
            pub fn ready(&self) -> Ready {
                self.0.ready()
            }

            /// Records that a call would block.
            pub fn clear_ready(&mut self) {
                self.0.clear_ready();
            }

            /// Like [`clear_ready`](Self::clear_ready), for only some of the readiness.
            pub fn clear_ready_matching(&mut self, ready: Ready) {
                self.0.clear_ready_matching(ready);
            }

            /// Shows the reader that it is meant to stay ready.
            pub fn retain_ready(&mut self) {}
        }

        impl<T: AsRawFd + fmt::Debug> fmt::Debug for $name<'_, T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

guard!(AsyncFdReadyGuard);
guard!(AsyncFdReadyMutGuard);

impl<'a, T: AsRawFd> AsyncFdReadyGuard<'a, T> {
    /// Runs `f`, and clears the readiness if that says `WouldBlock`.
    pub fn try_io<R>(
        &mut self,
        f: impl FnOnce(&'a AsyncFd<T>) -> io::Result<R>,
    ) -> Result<io::Result<R>, TryIoError> {
        self.0.try_io(|native| f(AsyncFd::wrap_ref(native)))
    }

    /// What is ready.
    pub fn get_ref(&self) -> &'a AsyncFd<T> {
        AsyncFd::wrap_ref(self.0.get_ref())
    }

    /// Its inner value.
    pub fn get_inner(&self) -> &'a T {
        self.get_ref().get_ref()
    }
}

impl<T: AsRawFd> AsyncFdReadyMutGuard<'_, T> {
    /// Runs `f`, and clears the readiness if that says `WouldBlock`.
    pub fn try_io<R>(
        &mut self,
        f: impl FnOnce(&mut AsyncFd<T>) -> io::Result<R>,
    ) -> Result<io::Result<R>, TryIoError> {
        self.0.try_io(|native| f(AsyncFd::wrap_mut(native)))
    }

    /// What is ready.
    pub fn get_ref(&self) -> &AsyncFd<T> {
        AsyncFd::wrap_ref(self.0.get_ref())
    }

    /// What is ready.
    pub fn get_mut(&mut self) -> &mut AsyncFd<T> {
        AsyncFd::wrap_mut(self.0.get_mut())
    }

    /// Its inner value.
    pub fn get_inner(&self) -> &T {
        self.get_ref().get_ref()
    }

    /// Its inner value.
    pub fn get_inner_mut(&mut self) -> &mut T {
        self.get_mut().get_mut()
    }
}

impl<T: AsRawFd> AsRawFd for AsyncFd<T> {
    fn as_raw_fd(&self) -> RawFd {
        self.get_ref().as_raw_fd()
    }
}

impl<T: AsRawFd> AsFd for AsyncFd<T> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl<T: AsRawFd + fmt::Debug> fmt::Debug for AsyncFd<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AsyncFd").field("inner", self.get_ref()).finish()
    }
}

impl<T> AsyncFdRegisterError<T> {
    /// The value, and the cause.
    pub fn into_parts(self) -> (T, io::Error) {
        (self.0, self.1)
    }
}

impl<T> fmt::Display for AsyncFdRegisterError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.1, f)
    }
}

impl<T> fmt::Debug for AsyncFdRegisterError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.1, f)
    }
}

impl<T> Error for AsyncFdRegisterError<T> {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        Some(&self.1)
    }
}

impl<T> From<AsyncFdRegisterError<T>> for io::Error {
    fn from(error: AsyncFdRegisterError<T>) -> Self {
        error.1
    }
}
