//! Sending, receiving and peeking, the same for UDP and for Unix datagrams.

use crate::sys::Attempted;
use crate::world::Buffer;
use bytes::BufMut;
use std::task::Poll;

/// Beyond any datagram that the kernel's default limits allow.
const MAX_ROOM: usize = 1024 * 1024;

/// Lets `receive` fill as much as `buffer` has room for, which may be uninitialized.
pub(super) fn append<A>(
    buffer: &mut impl BufMut,
    receive: impl FnOnce(&mut [u8]) -> Attempted<(usize, A)>,
) -> Attempted<(usize, A)> {
    let room = buffer.chunk_mut().len().min(MAX_ROOM);
    let through = |space: &mut [u8]| {
        receive(space).map_ok(|(len, sender)| {
            buffer.put_slice(&space[..len]);
            (len, sender)
        })
    };
    if room > Buffer::CAPACITY {
        return through(&mut vec![0; room]);
    }
    let mut received = Poll::Pending;
    Buffer::fill(|space| {
        received = through(&mut space[..room]);
        Ok(0)
    })?;
    received
}

/// For a type whose field `0` is the `Arc` of its source, with the functions `attempt_send`,
/// `attempt_recv` and `attempt_peek`. The module has `SocketAddr`, `Interest`, `io`, `Context` and
/// `Poll` in scope.
macro_rules! datagram_methods {
    () => {
        /// Sends one datagram to the connected peer.
        pub async fn send(&self, bytes: &[u8]) -> io::Result<usize> {
            $crate::sys::once(&self.0, || Interest::Write, |it| Self::attempt_send(it, bytes)).await
        }

        /// Like [`send`](Self::send), but fails with `WouldBlock` in place of waiting.
        pub fn try_send(&self, bytes: &[u8]) -> io::Result<usize> {
            $crate::io::immediate::try_once(&self.0, Interest::Write, |it| {
                Self::attempt_send(it, bytes)
            })
        }

        /// [`send`](Self::send), for a hand-written future.
        pub fn poll_send(&self, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
            $crate::io::polled::poll(&self.0, cx, Interest::Write, |it| {
                Self::attempt_send(it, bytes)
            })
        }

        /// Waits for a datagram, and returns its length and its sender. What does not fit is
        /// dropped.
        pub async fn recv_from(&self, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
            $crate::sys::once(&self.0, || Interest::Read, |it| Self::attempt_recv(it, buffer)).await
        }

        /// Like [`recv_from`](Self::recv_from), but fails with `WouldBlock` in place of waiting.
        pub fn try_recv_from(&self, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
            $crate::io::immediate::try_once(&self.0, Interest::Read, |it| {
                Self::attempt_recv(it, buffer)
            })
        }

        /// [`recv_from`](Self::recv_from), for a hand-written future.
        pub fn poll_recv_from(
            &self,
            cx: &mut Context<'_>,
            buffer: &mut [u8],
        ) -> Poll<io::Result<(usize, SocketAddr)>> {
            $crate::io::polled::poll(&self.0, cx, Interest::Read, |it| {
                Self::attempt_recv(it, buffer)
            })
        }

        /// Like [`recv_from`](Self::recv_from), without the sender.
        pub async fn recv(&self, buffer: &mut [u8]) -> io::Result<usize> {
            Ok(self.recv_from(buffer).await?.0)
        }

        /// Like [`try_recv_from`](Self::try_recv_from), without the sender.
        pub fn try_recv(&self, buffer: &mut [u8]) -> io::Result<usize> {
            Ok(self.try_recv_from(buffer)?.0)
        }

        /// [`recv`](Self::recv), for a hand-written future.
        pub fn poll_recv(
            &self,
            cx: &mut Context<'_>,
            buffer: &mut [u8],
        ) -> Poll<io::Result<usize>> {
            self.poll_recv_from(cx, buffer).map_ok(|(len, _)| len)
        }

        /// Like [`recv_from`](Self::recv_from), but appends to `buffer`, up to its spare capacity
        /// and at most 1 MiB.
        pub async fn recv_buf_from(
            &self,
            buffer: &mut impl bytes::BufMut,
        ) -> io::Result<(usize, SocketAddr)> {
            use $crate::{net::datagram::append, sys::once};
            once(&self.0, || Interest::Read, |it| append(buffer, |to| Self::attempt_recv(it, to)))
                .await
        }

        /// Like [`recv_buf_from`](Self::recv_buf_from), but fails with `WouldBlock` in place of
        /// waiting.
        pub fn try_recv_buf_from(
            &self,
            buffer: &mut impl bytes::BufMut,
        ) -> io::Result<(usize, SocketAddr)> {
            $crate::io::immediate::try_once(&self.0, Interest::Read, |it| {
                $crate::net::datagram::append(buffer, |to| Self::attempt_recv(it, to))
            })
        }

        /// Like [`recv_buf_from`](Self::recv_buf_from), without the sender.
        pub async fn recv_buf(&self, buffer: &mut impl bytes::BufMut) -> io::Result<usize> {
            Ok(self.recv_buf_from(buffer).await?.0)
        }

        /// Like [`try_recv_buf_from`](Self::try_recv_buf_from), without the sender.
        pub fn try_recv_buf(&self, buffer: &mut impl bytes::BufMut) -> io::Result<usize> {
            Ok(self.try_recv_buf_from(buffer)?.0)
        }

        /// Like [`recv_from`](Self::recv_from), but leaves the whole datagram in the queue.
        pub async fn peek_from(&self, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
            $crate::sys::once(&self.0, || Interest::Read, |it| Self::attempt_peek(it, buffer)).await
        }

        /// Like [`peek_from`](Self::peek_from), but fails with `WouldBlock` in place of waiting.
        pub fn try_peek_from(&self, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
            $crate::io::immediate::try_once(&self.0, Interest::Read, |it| {
                Self::attempt_peek(it, buffer)
            })
        }

        /// [`peek_from`](Self::peek_from), for a hand-written future.
        pub fn poll_peek_from(
            &self,
            cx: &mut Context<'_>,
            buffer: &mut [u8],
        ) -> Poll<io::Result<(usize, SocketAddr)>> {
            $crate::io::polled::poll(&self.0, cx, Interest::Read, |it| {
                Self::attempt_peek(it, buffer)
            })
        }

        /// Waits until a receive [might not block](crate::io#readiness).
        pub async fn readable(&self) -> io::Result<()> {
            $crate::io::ready::until_ready(&self.0, Interest::Read.into(), None).await.map(drop)
        }

        /// [`readable`](Self::readable), for a hand-written future.
        pub fn poll_recv_ready(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
            $crate::io::ready::poll_ready(&self.0, cx, Interest::Read).map_ok(drop)
        }

        /// Waits until a send [might not block](crate::io#readiness).
        pub async fn writable(&self) -> io::Result<()> {
            $crate::io::ready::until_ready(&self.0, Interest::Write.into(), None).await.map(drop)
        }

        /// [`writable`](Self::writable), for a hand-written future.
        pub fn poll_send_ready(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
            $crate::io::ready::poll_ready(&self.0, cx, Interest::Write).map_ok(drop)
        }

        /// Takes the error that the next call would have returned (`SO_ERROR`).
        pub fn take_error(&self) -> io::Result<Option<io::Error>> {
            self.0.take_error()
        }
    };
}

pub(super) use datagram_methods;
