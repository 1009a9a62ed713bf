//! What the shapes use, from tokio.

#[allow(clippy::duplicate_mod, reason = "it is compiled once for each runtime")]
#[path = "shapes.rs"]
pub mod shapes;

use std::future::{Ready, ready};
use std::io;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinHandle;
use tokio::{fs, sync, time};

fn fork<T: Send + 'static>(body: impl Future<Output = T> + Send + 'static) -> Ready<JoinHandle<T>> {
    ready(tokio::spawn(body))
}

async fn blocking<T: Send + 'static>(job: impl FnOnce() -> T + Send + 'static) -> T {
    tokio::task::spawn_blocking(job).await.expect("the job does not panic")
}

async fn write_all(stream: &mut TcpStream, bytes: &[u8]) -> io::Result<()> {
    stream.write_all(bytes).await
}

async fn read(stream: &mut TcpStream, buffer: &mut [u8]) -> io::Result<usize> {
    stream.read(buffer).await
}
