//! A scheduler loop of one's own, serving a real socket.
//!
//! It is Li and Zdancewic's: a strict breadth-first walk in which every node ends a turn. It leaves
//! sockets, timers and blocking jobs to the built-in workers, and counts the nodes that it sees.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::time::Duration;
use unspool::net::{TcpListener, TcpStream};
use unspool::schedulers::workers::Workers;
use unspool::{Thread, Trace};

/// Runs `main` and the threads that it forks, until `main` ends.
fn breadth_first(main: impl Future<Output = io::Result<()>> + Send + 'static) -> io::Result<()> {
    let (main, outcome) = Thread::with_handle(main);
    let mut ready = VecDeque::from([main]);
    let mut counts = BTreeMap::<&str, usize>::new();
    Workers::new()?.enter(|workers| {
        while !outcome.is_finished() {
            // Once in each round, so that busy threads cannot starve sockets and timers.
            let patience = (!ready.is_empty()).then_some(Duration::ZERO);
            ready.extend(workers.poll(patience)?);
            for thread in std::mem::take(&mut ready) {
                let node = thread.force();
                *counts.entry(node.name()).or_default() += 1;
                match node {
                    Trace::Ret => {}
                    Trace::Fork(child, parent) => ready.extend([child, parent]),
                    Trace::Yield(rest) => ready.push_back(rest),
                    Trace::Nbio(effect) => ready.push_back(effect.defer()),
                    waiting => workers.answer(waiting),
                }
            }
        }
        io::Result::Ok(())
    })?;
    println!("nodes: {counts:?}");
    outcome.join_blocking()?
}

async fn shout_back(listener: TcpListener) -> io::Result<()> {
    loop {
        let (stream, _) = listener.accept().await?;
        unspool::fork(async move {
            let mut message = stream.receive().await?;
            message.make_ascii_uppercase();
            stream.write_all(&message).await
        })
        .await;
    }
}

fn main() -> io::Result<()> {
    breadth_first(async {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let address = listener.local_addr()?;
        unspool::fork(shout_back(listener)).await;
        for word in ["threads", "are", "traces"] {
            let client = TcpStream::connect(address).await?;
            client.write_all(word.as_bytes()).await?;
            println!("{word} -> {}", client.receive().await?.escape_ascii());
            unspool::time::sleep(Duration::from_millis(1)).await;
        }
        Ok(())
    })
}
