//! A task for each connection, on tokio's current-thread runtime.

use super::{BUFFER_SIZE, REPLY};
use crate::runtimes::Runtime;
use crate::runtimes::tokio::Tokio;
use anyhow::Result;
use std::future::poll_fn;
use std::io;
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::task::{Context, Poll};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt, ReadBuf};
use tokio::net::{TcpListener, TcpStream};

/// An idle connection holds no buffer, as in unspool.
pub fn serve(listener: std::net::TcpListener) -> Result<()> {
    serve_each(listener, |mut stream| async move {
        while poll_fn(|cx| poll_request(&mut stream, cx)).await.is_ok_and(|length| length > 0)
            && stream.write_all(REPLY).await.is_ok()
        {}
    })
}

/// The way that tokio servers are usually written.
pub fn serve_with_buffers(listener: std::net::TcpListener) -> Result<()> {
    serve_each(listener, |mut stream| async move {
        let mut buffer = vec![0; BUFFER_SIZE];
        while stream.read(&mut buffer).await.is_ok_and(|length| length > 0)
            && stream.write_all(REPLY).await.is_ok()
        {}
    })
}

/// Unlike `try_read`, `poll_read` takes a short read to mean drained, which saves a system call.
fn poll_request(stream: &mut TcpStream, cx: &mut Context<'_>) -> Poll<io::Result<usize>> {
    let mut space = [MaybeUninit::uninit(); BUFFER_SIZE];
    let mut buffer = ReadBuf::uninit(&mut space);
    Pin::new(stream).poll_read(cx, &mut buffer).map_ok(|()| buffer.filled().len())
}

fn serve_each<F: Future<Output = ()> + Send + 'static>(
    listener: std::net::TcpListener,
    connection: fn(TcpStream) -> F,
) -> Result<()> {
    Tokio::run(1, async move {
        let listener = TcpListener::from_std(listener)?;
        loop {
            let (stream, _) = listener.accept().await?;
            Tokio::fork(connection(stream)).await;
        }
    })?
}
