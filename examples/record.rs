//! Records a small echo server, and writes its trace tree and its timeline.
//!
//! Usage: `record [DIR]`, by default into the system's temporary folder.

use std::fs::File;
use std::io;
use std::path::PathBuf;
use unspool::net::{TcpListener, TcpStream};
use unspool::schedulers::layers::{Name, Recorder};
use unspool::{Runtime, fork, this_thread};

async fn server(listener: std::net::TcpListener, clients: usize) -> io::Result<()> {
    this_thread::set_tag(Name::new("server"));
    let (listener, mut last) = (TcpListener::from_std(listener)?, None);
    for number in 1..=clients {
        let (socket, _) = listener.accept().await?;
        last = Some(fork(session(socket)).tagged(Name::new(format!("session {number}"))).await);
    }
    last.expect("there is a client").join().await?
}

async fn session(socket: TcpStream) -> io::Result<()> {
    let request = socket.receive().await?;
    socket.write_all(&request).await
}

/// Plain OS code, so that only the server is in the picture.
fn client(address: std::net::SocketAddr) -> io::Result<()> {
    let mut socket = std::net::TcpStream::connect(address)?;
    std::thread::sleep(std::time::Duration::from_millis(20));
    io::Write::write_all(&mut socket, b"x")?;
    io::Read::read_exact(&mut socket, &mut [0])
}

fn main() -> io::Result<()> {
    const CLIENTS: usize = 3;
    let folder = std::env::args_os().nth(1).map_or_else(std::env::temp_dir, PathBuf::from);
    let listener = std::net::TcpListener::bind("127.0.0.1:0")?;
    let address = listener.local_addr()?;
    let clients = [(); CLIENTS].map(|()| std::thread::spawn(move || client(address)));

    let recorder = Recorder::new(10_000);
    let theirs = recorder.clone();
    let runtime = Runtime::builder().workers(1).layer(move || theirs.layer()).build()?;
    runtime.run(server(listener, clients.len()))?;

    let (picture, timeline) = (folder.join("trace.svg"), folder.join("trace.json"));
    recorder.recording().write_svg(File::create(&picture)?)?;
    recorder.recording().write_timeline(File::create(&timeline)?)?;
    println!("wrote {} and {}", picture.display(), timeline.display());
    Ok(())
}
