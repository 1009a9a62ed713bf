//! The I/O traits of `futures` and tokio.

use crate::{numbered, on_each_backend};
use std::time::Duration;
use unspool::net::{TcpListener, TcpStream, UnixStream};
use unspool::time::{sleep, timeout};

async fn connected() -> (TcpStream, TcpStream) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let client = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
    (client, listener.accept().await.unwrap().0)
}

async fn with_futures(
    mut from: impl futures_util::AsyncRead + Unpin,
    mut to: impl futures_util::AsyncWrite + Unpin,
) {
    use futures_util::{AsyncReadExt, AsyncWriteExt};
    let (sent, mut received) = (numbered(3 << 20), Vec::new());
    assert!(timeout(Duration::from_millis(1), from.read(&mut [0])).await.is_err());
    let write = async {
        to.write_all(&sent).await.unwrap();
        to.close().await.unwrap();
        drop(to);
    };
    futures_util::join!(from.read_to_end(&mut received), write).0.unwrap();
    assert!(received == sent);
}

async fn with_tokio(
    mut from: impl tokio::io::AsyncRead + Unpin,
    mut to: impl tokio::io::AsyncWrite + Unpin,
) {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    let (sent, mut received) = (numbered(3 << 20), vec![0; 3]);
    let write = async {
        to.write_all(&sent).await.unwrap();
        to.shutdown().await.unwrap();
        drop(to);
    };
    let read = async {
        from.read_exact(&mut received).await.unwrap();
        from.read_to_end(&mut received).await.unwrap();
    };
    unspool::join!(read, write);
    assert!(received == sent);
}

macro_rules! on_every_stream {
    ($test:ident) => {
        on_each_backend(|| async {
            let (near, far) = connected().await;
            $test(&near, &far).await;
            let (near, far) = connected().await;
            let ((reader, _writer), (_reader, writer)) = (near.into_split(), far.into_split());
            $test(reader, writer).await;
            let (near, far) = UnixStream::pair().unwrap();
            $test(near, far).await;
            let (reader, writer) = unspool::io::pipe().unwrap();
            $test(reader, writer).await;
        })
    };
}

#[test]
fn every_stream_has_the_traits_of_futures() {
    on_every_stream!(with_futures);
}

#[test]
fn every_stream_has_the_traits_of_tokio() {
    on_every_stream!(with_tokio);
}

#[test]
fn a_copy_that_never_has_to_wait_lets_timers_fire() {
    unspool::Runtime::builder().workers(1).build().unwrap().run(async {
        let (near, far) = UnixStream::pair().unwrap();
        drop(far);
        unspool::fork(async move {
            while futures_util::AsyncReadExt::read(&mut &near, &mut [0]).await.is_ok() {}
        })
        .await;
        sleep(Duration::from_millis(1)).await;
    });
}
