//! A task for each connection, on the runtimes that are built on io_uring. Each lends a buffer to
//! the kernel for as long as it waits.

use super::{BUFFER_SIZE, REPLY};
use crate::runtimes::compio::Compio;
use crate::runtimes::monoio::Monoio;
use anyhow::Result;
use std::net::TcpListener;

pub fn serve_on_compio(listener: TcpListener) -> Result<()> {
    use compio::BufResult;
    use compio::io::{AsyncRead, AsyncWriteExt};
    listener.set_nonblocking(false)?;
    Compio::block_on(async {
        let listener = compio::net::TcpListener::from_std(listener)?;
        loop {
            let (mut stream, _) = listener.accept().await?;
            let connection = async move {
                let mut buffer = Vec::with_capacity(BUFFER_SIZE);
                while let BufResult(Ok(1..), returned) = stream.read(buffer).await
                    && stream.write_all(REPLY).await.is_ok()
                {
                    buffer = returned;
                }
            };
            compio::runtime::spawn(connection).detach();
        }
    })?
}

pub fn serve_on_monoio(listener: TcpListener) -> Result<()> {
    use monoio::io::{AsyncReadRent, AsyncWriteRentExt};
    listener.set_nonblocking(false)?;
    Monoio::builder().build()?.block_on(async {
        let listener = monoio::net::TcpListener::from_std(listener)?;
        loop {
            let (mut stream, _) = listener.accept().await?;
            monoio::spawn(async move {
                let mut buffer = Vec::with_capacity(BUFFER_SIZE);
                while let (Ok(1..), returned) = stream.read(buffer).await
                    && stream.write_all(REPLY).await.0.is_ok()
                {
                    buffer = returned;
                }
            });
        }
    })
}
