//! The halves of a [`TcpStream`].

pub(super) mod listener;
pub(super) mod socket;
pub(super) mod stream;

use real::io::ReadBuf;
use std::io;
use std::net::SocketAddr;
use std::task::{Context, Poll};
use stream::TcpStream;

super::split::halves!(TcpStream);

macro_rules! peeking {
    ($($half:ty),*) => {$(
        impl $half {
            /// [`TcpStream::peek`].
            pub async fn peek(&mut self, buf: &mut [u8]) -> io::Result<usize> {
                self.0.peek(buf).await
            }

            /// [`TcpStream::poll_peek`].
            pub fn poll_peek(
                &mut self,
                cx: &mut Context<'_>,
                buf: &mut ReadBuf<'_>,
            ) -> Poll<io::Result<usize>> {
                self.0.poll_peek(cx, buf)
            }
        }
    )*};
}

peeking!(ReadHalf<'_>, OwnedReadHalf);
