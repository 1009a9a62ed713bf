//! Prints the first nodes of Li and Zdancewic's accept/fork server, written in both front ends.
//!
//! The trace is infinite. Only the part that is printed is ever evaluated.

use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use unspool::cps::{sys_fork, sys_nbio, sys_ret, sys_wait};
use unspool::schedulers::workers::Workers;
use unspool::{Cps, Interest, Thread, Trace, cps, fork, nbio, wait};

const CLIENTS: usize = 3;

fn cps_server(listener: Arc<TcpListener>) -> Cps<()> {
    let accepting = listener.clone();
    cps! {
        sys_wait(listener.clone(), Interest::Read);
        (socket, _) <- sys_nbio(move || accepting.accept().expect("a client is waiting"));
        sys_fork(cps_session(Arc::new(socket)));
        cps_server(listener)
    }
}

fn cps_session(socket: Arc<TcpStream>) -> Cps<()> {
    let reading = socket.clone();
    cps! {
        byte <- sys_nbio(move || read_byte(&reading));
        sys_wait(socket.clone(), Interest::Write);
        sys_nbio(move || (&*socket).write(&[byte]));
        sys_ret()
    }
}

async fn async_server(listener: Arc<TcpListener>) -> io::Result<()> {
    loop {
        wait(&listener, Interest::Read).await?;
        let (socket, _) = nbio(|| listener.accept()).await?;
        fork(async_session(socket)).await;
    }
}

async fn async_session(socket: TcpStream) -> io::Result<usize> {
    let byte = nbio(|| read_byte(&socket)).await;
    wait(&socket, Interest::Write).await?;
    nbio(|| (&socket).write(&[byte])).await
}

fn read_byte(mut socket: &TcpStream) -> u8 {
    let mut byte = [0];
    socket.read_exact(&mut byte).expect("every client has sent a byte");
    byte[0]
}

/// Walks depth first: each child to its end, and the parent up to its last fork.
fn print(
    mut thread: Thread,
    indent: &str,
    mut forks: usize,
    workers: &mut Workers,
) -> io::Result<()> {
    loop {
        let node = thread.force();
        writeln!(io::stdout(), "{indent}{}", node.name())?;
        thread = match node {
            Trace::Ret => return Ok(()),
            Trace::Fork(child, parent) => {
                print(child, &format!("{indent}|   "), forks, workers)?;
                forks -= 1;
                if forks == 0 {
                    return writeln!(io::stdout(), "{indent}...");
                }
                parent
            }
            other => {
                workers.answer(other);
                loop {
                    if let Some(rest) = workers.poll(None)?.next() {
                        break rest;
                    }
                }
            }
        };
    }
}

fn show(front_end: &str, server: impl FnOnce(Arc<TcpListener>) -> Thread) -> io::Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let mut clients = Vec::new();
    for _ in 0..CLIENTS {
        let mut client = TcpStream::connect(listener.local_addr()?)?;
        client.write_all(b"x")?;
        clients.push(client);
    }
    writeln!(io::stdout(), "{front_end}:")?;
    Workers::new()?.enter(|workers| print(server(Arc::new(listener)), "  ", CLIENTS, workers))
}

fn main() -> io::Result<()> {
    show("Cps", |listener| cps_server(listener).build_trace())?;
    show("async", |listener| Thread::new(async_server(listener)))
}
