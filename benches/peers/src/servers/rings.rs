//! A task for each connection, on the runtimes that are built on io_uring.

use super::{BUFFER_SIZE, REPLY};
use crate::runtimes::compio::Compio;
use crate::runtimes::monoio::Monoio;
use anyhow::Result;
use std::net::TcpListener;

pub fn serve_on_compio(listener: TcpListener) -> Result<()> {
    use compio::io::{AsyncRead, AsyncWriteExt};
    each_on_compio(listener, |mut stream| async move {
        let mut buffer = Vec::with_capacity(BUFFER_SIZE);
        while let compio::BufResult(Ok(1..), returned) = stream.read(buffer).await
            && stream.write_all(REPLY).await.is_ok()
        {
            buffer = returned;
        }
    })
}

/// The kernel picks a buffer once data is there, as on our `uring` back end.
pub fn serve_on_compio_from_a_pool(listener: TcpListener) -> Result<()> {
    use compio::io::{AsyncRead, AsyncReadManaged, AsyncWriteExt};
    each_on_compio(listener, |mut stream| async move {
        loop {
            let has_request = match stream.read_managed(BUFFER_SIZE).await.map(|it| it.is_some()) {
                Ok(has_request) => has_request,
                // The pool is empty. Any other error comes again, or ends the stream.
                Err(_) => matches!(stream.read(Vec::with_capacity(BUFFER_SIZE)).await.0, Ok(1..)),
            };
            if !has_request || stream.write_all(REPLY).await.is_err() {
                return;
            }
        }
    })
}

fn each_on_compio<F: Future<Output = ()> + 'static>(
    listener: TcpListener,
    connection: fn(compio::net::TcpStream) -> F,
) -> Result<()> {
    listener.set_nonblocking(false)?;
    Compio::block_on(async {
        let listener = compio::net::TcpListener::from_std(listener)?;
        loop {
            compio::runtime::spawn(connection(listener.accept().await?.0)).detach();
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
