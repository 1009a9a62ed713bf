//! tokio-tungstenite at both ends.

use crate::{listen, numbered, on_each_runtime, spawn_many};
use futures_util::{FutureExt, SinkExt, StreamExt, TryStreamExt};
use std::future::ready;
use tokio::net::{TcpListener, TcpStream};
use tokio_tungstenite::tungstenite::{Error, Message};
use tokio_tungstenite::{accept_async, connect_async};

async fn echo(stream: TcpStream) -> Result<(), Error> {
    stream.set_nodelay(true)?;
    let (sink, messages) = accept_async(stream).await?.split();
    messages.try_filter(|message| ready(message.is_text())).forward(sink).await
}

pub async fn serve(listener: TcpListener) {
    loop {
        tokio::spawn(echo(listener.accept().await.unwrap().0));
    }
}

/// One task writes while another reads, and then they close the connection in order.
pub async fn converse(url: String, tag: u32, lines: u32) {
    let (mut sink, mut echoes) = connect_async(url).await.unwrap().0.split();
    let messages = move || (0..8).map(move |turn| Message::text(numbered(tag, turn * lines)));
    let writer = tokio::spawn(async move {
        for message in messages() {
            sink.send(message).await.unwrap();
        }
        sink
    });
    for message in messages() {
        assert!(echoes.next().await.unwrap().unwrap() == message);
    }
    writer.await.unwrap().close().await.unwrap();
    assert!(echoes.next().await.unwrap().unwrap().is_close());
}

#[test]
fn many_connections_read_and_write_at_once() {
    on_each_runtime(|| async {
        let (listener, address) = listen().await;
        tokio::spawn(serve(listener));
        spawn_many(8, |task| converse(format!("ws://{address}"), task, 3000)).join_all().await;
    });
}

#[test]
fn a_cancelled_read_loses_nothing_and_a_dropped_client_ends_its_session() {
    on_each_runtime(|| async {
        let (listener, address) = listen().await;
        let session = tokio::spawn(async move { echo(listener.accept().await?.0).await });
        let (mut socket, _) = connect_async(format!("ws://{address}")).await.unwrap();
        assert!(socket.next().now_or_never().is_none());
        let message = Message::text(numbered(0, 200_000));
        socket.send(message.clone()).await.unwrap();
        let echoed = loop {
            tokio::select! {
                echoed = socket.next() => break echoed,
                () = tokio::task::yield_now() => {}
            }
        };
        assert!(echoed.unwrap().unwrap() == message);
        drop(socket);
        assert!(matches!(session.await.unwrap(), Err(Error::Protocol(_))));
    });
}
