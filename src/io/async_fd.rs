//! Readiness for a descriptor that another type owns and makes the calls on.

use super::immediate::{try_io, try_when_ready, would_block};
use super::ready::{Found, async_io, poll_ready, until_ready};
use crate::sys::with_context;
use crate::world::{ByteStream, Interest, Interests, Ready, World};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::{fmt, io};

/// Waits for the readiness of anything that has a non-blocking descriptor, such as another
/// library's connection. A [`Descriptor`](super::Descriptor) is simpler if you can hand that over.
///
/// A wait gives a guard. The descriptor stays ready until a guard is told that a call would block.
///
/// ```
/// use std::io::{Read, Write};
/// use std::os::unix::net::UnixStream;
/// use unspool::io::AsyncFd;
///
/// let (ours, mut theirs) = UnixStream::pair()?;
/// ours.set_nonblocking(true)?;
/// theirs.write_all(b"ping")?;
/// let count = unspool::run(async {
///     let ours = AsyncFd::new(ours)?;
///     loop {
///         let mut guard = ours.readable().await?;
///         if let Ok(count) = guard.try_io(|ours| ours.get_ref().read(&mut [0; 16])) {
///             break count;
///         }
///     }
/// })?;
/// assert_eq!(count, 4);
/// # std::io::Result::Ok(())
/// ```
///
/// The scheduler watches a duplicate, so nothing that `T` does to its own descriptor can confuse it
/// with another. Closing the duplicate releases the process's record locks on the file.
///
/// Dropping the future of any wait loses nothing.
pub struct AsyncFd<T> {
    source: Arc<dyn ByteStream>,
    inner: T,
}

/// Says that an [`AsyncFd`] is ready. Dropping it leaves that so.
#[must_use = "a loop spins unless the guard is told when a call would block"]
pub struct AsyncFdReadyGuard<'a, T> {
    owner: &'a AsyncFd<T>,
    wanted: Interests,
    found: Found,
}

/// An [`AsyncFdReadyGuard`] that lends the inner value mutably.
#[must_use = "a loop spins unless the guard is told when a call would block"]
pub struct AsyncFdReadyMutGuard<'a, T> {
    owner: &'a mut AsyncFd<T>,
    wanted: Interests,
    found: Found,
}

/// The call in a guard's `try_io` would have blocked, so wait again.
#[derive(Debug)]
pub struct TryIoError(());

impl<T: AsFd> AsyncFd<T> {
    /// Takes `inner`, and leaves its mode as it is.
    ///
    /// # Errors
    /// If descriptors have run out, and as `Unsupported` in the simulator.
    ///
    /// # Panics
    /// Outside a runtime.
    #[track_caller]
    pub fn new(inner: T) -> io::Result<Self> {
        Self::try_new(inner).map_err(|(_, error)| error)
    }

    /// Like [`new`](Self::new), but gives `inner` back with an error.
    #[track_caller]
    pub fn try_new(inner: T) -> Result<Self, (T, io::Error)> {
        let adopted = World::network()
            .and_then(|network| network.adopt_descriptor(inner.as_fd().try_clone_to_owned()?));
        match adopted {
            Ok(source) => Ok(Self { source, inner }),
            Err(error) => Err((inner, with_context(error, format_args!("watch a descriptor")))),
        }
    }
}

impl<T> AsyncFd<T> {
    /// The inner value.
    pub fn get_ref(&self) -> &T {
        &self.inner
    }

    /// The inner value. The descriptor that it had at first is the one that is watched.
    pub fn get_mut(&mut self) -> &mut T {
        &mut self.inner
    }

    /// Stops watching, and returns the inner value.
    pub fn into_inner(self) -> T {
        self.inner
    }

    /// Waits until the descriptor is ready for any of `interests`. An error or urgent data counts
    /// for as long as the kernel reports it.
    pub async fn ready(
        &self,
        interests: impl Into<Interests>,
    ) -> io::Result<AsyncFdReadyGuard<'_, T>> {
        let wanted = interests.into();
        let found = until_ready(&self.source, wanted, None).await?;
        Ok(AsyncFdReadyGuard { owner: self, wanted, found })
    }

    /// Like [`ready`](Self::ready), for calls that need `&mut T`.
    pub async fn ready_mut(
        &mut self,
        interests: impl Into<Interests>,
    ) -> io::Result<AsyncFdReadyMutGuard<'_, T>> {
        let wanted = interests.into();
        let found = until_ready(&self.source, wanted, None).await?;
        Ok(AsyncFdReadyMutGuard { owner: self, wanted, found })
    }

    /// Waits until a read might not block.
    pub async fn readable(&self) -> io::Result<AsyncFdReadyGuard<'_, T>> {
        self.ready(Interest::Read).await
    }

    /// Like [`readable`](Self::readable), for calls that need `&mut T`.
    pub async fn readable_mut(&mut self) -> io::Result<AsyncFdReadyMutGuard<'_, T>> {
        self.ready_mut(Interest::Read).await
    }

    /// Waits until a write might not block.
    pub async fn writable(&self) -> io::Result<AsyncFdReadyGuard<'_, T>> {
        self.ready(Interest::Write).await
    }

    /// Like [`writable`](Self::writable), for calls that need `&mut T`.
    pub async fn writable_mut(&mut self) -> io::Result<AsyncFdReadyMutGuard<'_, T>> {
        self.ready_mut(Interest::Write).await
    }

    /// [`readable`](Self::readable), for a hand-written future.
    pub fn poll_read_ready<'a>(
        &'a self,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<AsyncFdReadyGuard<'a, T>>> {
        let found = ready!(poll_ready(&self.source, cx, Interest::Read))?;
        Poll::Ready(Ok(AsyncFdReadyGuard { owner: self, wanted: Interests::READABLE, found }))
    }

    /// [`readable_mut`](Self::readable_mut), for a hand-written future.
    pub fn poll_read_ready_mut<'a>(
        &'a mut self,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<AsyncFdReadyMutGuard<'a, T>>> {
        let found = ready!(poll_ready(&self.source, cx, Interest::Read))?;
        Poll::Ready(Ok(AsyncFdReadyMutGuard { owner: self, wanted: Interests::READABLE, found }))
    }

    /// [`writable`](Self::writable), for a hand-written future.
    pub fn poll_write_ready<'a>(
        &'a self,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<AsyncFdReadyGuard<'a, T>>> {
        let found = ready!(poll_ready(&self.source, cx, Interest::Write))?;
        Poll::Ready(Ok(AsyncFdReadyGuard { owner: self, wanted: Interests::WRITABLE, found }))
    }

    /// [`writable_mut`](Self::writable_mut), for a hand-written future.
    pub fn poll_write_ready_mut<'a>(
        &'a mut self,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<AsyncFdReadyMutGuard<'a, T>>> {
        let found = ready!(poll_ready(&self.source, cx, Interest::Write))?;
        Poll::Ready(Ok(AsyncFdReadyMutGuard { owner: self, wanted: Interests::WRITABLE, found }))
    }

    /// Runs `call` each time that the descriptor is ready, until it says anything but `WouldBlock`.
    pub async fn async_io<R>(
        &self,
        interests: impl Into<Interests>,
        mut call: impl FnMut(&T) -> io::Result<R>,
    ) -> io::Result<R> {
        async_io(&self.source, interests.into(), || call(&self.inner)).await
    }

    /// Like [`async_io`](Self::async_io), for calls that need `&mut T`.
    pub async fn async_io_mut<R>(
        &mut self,
        interests: impl Into<Interests>,
        mut call: impl FnMut(&mut T) -> io::Result<R>,
    ) -> io::Result<R> {
        async_io(&self.source, interests.into(), || call(&mut self.inner)).await
    }

    /// Runs `call` if the descriptor is ready, and otherwise fails with `WouldBlock`. If `call`
    /// says `WouldBlock`, the descriptor is not ready until its next event.
    pub fn try_io<R>(
        &self,
        interests: impl Into<Interests>,
        call: impl FnOnce(&T) -> io::Result<R>,
    ) -> io::Result<R> {
        try_io(&self.source, interests.into(), || call(&self.inner))
    }

    /// Like [`try_io`](Self::try_io), for calls that need `&mut T`.
    pub fn try_io_mut<R>(
        &mut self,
        interests: impl Into<Interests>,
        call: impl FnOnce(&mut T) -> io::Result<R>,
    ) -> io::Result<R> {
        try_io(&self.source, interests.into(), || call(&mut self.inner))
    }
}

macro_rules! guard_methods {
    () => {
        /// What the descriptor was found ready for, less what has been cleared, and whether those
        /// directions are closed. Finding out the latter takes a system call.
        pub fn ready(&self) -> Ready {
            let ready = self.found.ready;
            let closable = Ready::READ_CLOSED.when(ready.is_readable())
                | Ready::WRITE_CLOSED.when(ready.is_writable());
            ready | (self.owner.source.probe(self.wanted).unwrap_or_default() & closable)
        }

        /// Records that a call would block, so that the next wait is for a new event. An event that
        /// has come since this guard was made is kept.
        ///
        /// A direction that is closed stays ready, as no further event would tell of its end. Finding
        /// that out takes a system call, which [`try_io`](Self::try_io) saves.
        pub fn clear_ready(&mut self) {
            self.clear_ready_matching(Ready::ALL);
        }

        /// Like [`clear_ready`](Self::clear_ready), for only some of the readiness.
        pub fn clear_ready_matching(&mut self, ready: Ready) {
            let actual = self.ready();
            let closed = Ready::READABLE.when(actual.is_read_closed())
                | Ready::WRITABLE.when(actual.is_write_closed());
            self.found.clear(&*self.owner.source, ready - closed);
        }

        /// Does nothing, and shows the reader that the descriptor is meant to stay ready.
        pub fn retain_ready(&mut self) {}
    };
}

fn unless_blocked<R>(result: io::Result<R>) -> Result<io::Result<R>, TryIoError> {
    if would_block(&result) { Err(TryIoError(())) } else { Ok(result) }
}

impl<'a, T> AsyncFdReadyGuard<'a, T> {
    guard_methods!();

    /// Runs `call`, and [clears](Self::clear_ready) the readiness if that says `WouldBlock`.
    pub fn try_io<R>(
        &mut self,
        call: impl FnOnce(&'a AsyncFd<T>) -> io::Result<R>,
    ) -> Result<io::Result<R>, TryIoError> {
        let owner = self.owner;
        unless_blocked(try_when_ready(&owner.source, self.wanted, &mut self.found, || call(owner)))
    }

    /// What is ready.
    pub fn get_ref(&self) -> &'a AsyncFd<T> {
        self.owner
    }

    /// Its inner value.
    pub fn get_inner(&self) -> &'a T {
        &self.owner.inner
    }
}

impl<T> AsyncFdReadyMutGuard<'_, T> {
    guard_methods!();

    /// Runs `call`, and [clears](Self::clear_ready) the readiness if that says `WouldBlock`.
    pub fn try_io<R>(
        &mut self,
        call: impl FnOnce(&mut AsyncFd<T>) -> io::Result<R>,
    ) -> Result<io::Result<R>, TryIoError> {
        let source = Arc::clone(&self.owner.source);
        unless_blocked(try_when_ready(&source, self.wanted, &mut self.found, || call(self.owner)))
    }

    /// What is ready.
    pub fn get_ref(&self) -> &AsyncFd<T> {
        self.owner
    }

    /// What is ready.
    pub fn get_mut(&mut self) -> &mut AsyncFd<T> {
        self.owner
    }

    /// Its inner value.
    pub fn get_inner(&self) -> &T {
        &self.owner.inner
    }

    /// Its inner value.
    pub fn get_inner_mut(&mut self) -> &mut T {
        &mut self.owner.inner
    }
}

impl<T: AsFd> AsFd for AsyncFd<T> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.inner.as_fd()
    }
}

impl<T: AsFd> AsRawFd for AsyncFd<T> {
    fn as_raw_fd(&self) -> RawFd {
        self.as_fd().as_raw_fd()
    }
}

impl<T: fmt::Debug> fmt::Debug for AsyncFd<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("AsyncFd").field(&self.inner).finish()
    }
}

impl<T> fmt::Debug for AsyncFdReadyGuard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("AsyncFdReadyGuard").field(&self.found.ready).finish()
    }
}

impl<T> fmt::Debug for AsyncFdReadyMutGuard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("AsyncFdReadyMutGuard").field(&self.found.ready).finish()
    }
}

impl fmt::Display for TryIoError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the call would block")
    }
}

impl std::error::Error for TryIoError {}
