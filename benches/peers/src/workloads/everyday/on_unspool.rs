//! What the shapes use, from unspool.

#[path = "shapes.rs"]
pub mod shapes;

use std::io;
use unspool::net::{TcpListener, TcpStream};
use unspool::{blio as blocking, fork, fs, sync, time};

async fn write_all(stream: &mut TcpStream, bytes: &[u8]) -> io::Result<()> {
    stream.write_all(bytes).await
}

async fn read(stream: &mut TcpStream, buffer: &mut [u8]) -> io::Result<usize> {
    stream.read(buffer).await
}
