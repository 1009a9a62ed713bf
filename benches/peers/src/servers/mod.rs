//! One-core servers that answer each read with a fixed HTTP reply.

mod epoll;
pub mod files;
mod os_threads;
mod rings;
mod smol;
mod tokio;
mod unspool;

use crate::child::Child;
use crate::machine;
use crate::model::{Contestant, Side};
use ::unspool::Runtime;
use ::unspool::schedulers::workers::IoBackend;
use anyhow::{Context, Result, ensure};
use std::io::{Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::time::Duration;

/// Each that the kernel allows is a contestant.
pub const BACKENDS: &[IoBackend] = &[IoBackend::Epoll, IoBackend::Uring, IoBackend::Polling];

const REQUEST: &[u8] = b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n";
const REPLY: &[u8] = b"HTTP/1.1 200 OK\r\nContent-Length: 13\r\n\r\nHello, World!";
const BUFFER_SIZE: usize = 1024;
const BACKLOG: i32 = 4096;
pub const CPU_RANK: usize = 0;
/// Lets a server get from its last reply to its next wait.
pub const SETTLING_TIME: Duration = Duration::from_millis(50);
const CLIENT_TIMEOUT: Duration = Duration::from_secs(10);

pub fn contestants() -> Vec<Contestant> {
    let is_available =
        |&&backend: &&IoBackend| Runtime::builder().io_backend(backend).build().is_ok();
    let ours = BACKENDS.iter().filter(is_available).map(|&backend| {
        let name = format!("unspool, {backend}");
        server(&name, Side::Ours, move |listener| unspool::serve(listener, backend))
    });
    let peers = on_tokio().into_iter().chain([server("smol", Side::Peer, smol::serve)]);
    let rings = [
        server("monoio", Side::Peer, rings::serve_on_monoio),
        server("compio", Side::Peer, rings::serve_on_compio),
        server("compio, pooled buffers", Side::Peer, rings::serve_on_compio_from_a_pool),
    ];
    let rings = rings.into_iter().filter(|_| crate::runtimes::has_rings());
    ours.chain(peers)
        .chain(rings)
        .chain([server("OS threads", Side::Peer, os_threads::serve), floor()])
        .collect()
}

pub fn default_and_floor() -> Vec<Contestant> {
    let ours = |listener| unspool::serve(listener, IoBackend::default());
    vec![server("unspool", Side::Ours, ours), floor()]
}

pub fn default_tokio_and_floor() -> Vec<Contestant> {
    let mut contestants = default_and_floor();
    contestants.splice(1..1, on_tokio());
    contestants
}

fn on_tokio() -> [Contestant; 2] {
    [
        server("tokio", Side::Peer, tokio::serve),
        server("tokio, buffer a connection", Side::Peer, tokio::serve_with_buffers),
    ]
}

fn floor() -> Contestant {
    server("bare epoll", Side::Peer, epoll::serve)
}

pub fn server(
    name: &str,
    side: Side,
    serve: impl FnOnce(TcpListener) -> Result<()> + 'static,
) -> Contestant {
    Contestant::new(name, side, || serve(listen()?))
}

/// Gives every server the same CPU and the same kind of listener.
fn listen() -> Result<TcpListener> {
    machine::pin_to_cpu(CPU_RANK)?;
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).context("cannot listen")?;
    rustix::net::listen(&listener, BACKLOG)?;
    listener.set_nonblocking(true)?;
    println!("{}", listener.local_addr()?);
    Ok(listener)
}

/// Returns the server's address once it has answered a request, so that start-up is not measured.
pub fn await_ready(server: &mut Child) -> Result<SocketAddr> {
    let address = server.read_line()?.parse()?;
    let mut stream =
        TcpStream::connect_timeout(&address, CLIENT_TIMEOUT).context("cannot connect")?;
    stream.set_read_timeout(Some(CLIENT_TIMEOUT))?;
    stream.write_all(REQUEST)?;
    let mut status = [0; 15];
    stream.read_exact(&mut status).context("no reply")?;
    ensure!(REPLY.starts_with(&status), "wrong reply: {}", status.escape_ascii());
    Ok(address)
}

fn connect(server: SocketAddr) -> Result<TcpStream> {
    let stream = TcpStream::connect_timeout(&server, CLIENT_TIMEOUT).context("cannot connect")?;
    stream.set_read_timeout(Some(CLIENT_TIMEOUT))?;
    // Closing with a reset leaves no port in TIME_WAIT for later measurements to run short of.
    rustix::net::sockopt::set_socket_linger(&stream, Some(Duration::ZERO))?;
    Ok(stream)
}

/// Makes one request, checks the reply, and returns the open connection.
pub fn connect_and_ask(server: SocketAddr) -> Result<TcpStream> {
    let mut stream = connect(server)?;
    ask(&mut stream).map(|()| stream)
}

pub fn ask(stream: &mut TcpStream) -> Result<()> {
    stream.write_all(REQUEST)?;
    let mut reply = [0; REPLY.len()];
    stream.read_exact(&mut reply).context("no reply")?;
    ensure!(reply == REPLY, "wrong reply: {}", reply.escape_ascii());
    Ok(())
}
