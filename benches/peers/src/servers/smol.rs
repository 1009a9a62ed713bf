//! A task for each connection, on smol. An idle connection holds no buffer.

use super::{BUFFER_SIZE, REPLY};
use crate::runtimes::Runtime;
use crate::runtimes::smol::Smol;
use anyhow::Result;
use smol::Async;
use smol::io::{AsyncRead, AsyncWriteExt};
use std::future::poll_fn;
use std::io;
use std::net::{TcpListener, TcpStream};
use std::pin::Pin;
use std::task::{Context, Poll};

pub fn serve(listener: TcpListener) -> Result<()> {
    Smol::run(1, async {
        let listener = Async::new(listener)?;
        loop {
            let (mut stream, _) = listener.accept().await?;
            Smol::fork(async move {
                while poll_fn(|cx| poll_request(&mut stream, cx)).await.is_ok_and(|n| n > 0)
                    && stream.write_all(REPLY).await.is_ok()
                {}
            })
            .await;
        }
    })?
}

fn poll_request(stream: &mut Async<TcpStream>, cx: &mut Context<'_>) -> Poll<io::Result<usize>> {
    Pin::new(stream).poll_read(cx, &mut [0; BUFFER_SIZE])
}
