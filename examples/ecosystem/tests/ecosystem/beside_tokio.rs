//! A library that needs the real tokio's runtime, called from our threads.

use crate::on_each_backend;
use std::net::SocketAddr;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::runtime::{Builder, Runtime};
use unspool::net::TcpListener;
use unspool_ecosystem::beside_tokio::on_tokio;
use unspool_ecosystem::server;

fn tokio() -> Runtime {
    Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap()
}

async fn get(address: SocketAddr) -> std::io::Result<String> {
    let (mut stream, mut reply) = (tokio::net::TcpStream::connect(address).await?, String::new());
    stream.write_all(b"GET / HTTP/1.0\r\n\r\n").await?;
    stream.read_to_string(&mut reply).await.map(|_| reply)
}

#[test]
fn a_thread_gets_the_result_of_a_client_on_tokio() {
    let runtime = tokio();
    on_each_backend(|| {
        let tokio = runtime.handle().clone();
        async move {
            let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
            let address = listener.local_addr().unwrap();
            unspool::fork(server::serve(listener, None)).await;
            let reply = on_tokio(&tokio, get(address)).await.unwrap().unwrap();
            assert!(reply.ends_with("Hello from axum\n"), "{reply}");
        }
    });
}

#[test]
fn cancelling_the_thread_closes_the_clients_connection() {
    let runtime = tokio();
    on_each_backend(|| {
        let tokio = runtime.handle().clone();
        async move {
            let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
            let address = listener.local_addr().unwrap();
            let client = unspool::fork(async move { on_tokio(&tokio, get(address)).await }).await;
            let (connection, _) = listener.accept().await.unwrap();
            client.cancel();
            while connection.receive().await.is_ok_and(|bytes| !bytes.is_empty()) {}
            assert!(client.await.unwrap_err().is_cancelled());
        }
    });
}
