//! The latency of urgent requests to a server whose two workers are saturated by background threads.
//!
//! The client is an OS thread of the same process. The workers are at the lowest OS priority, so
//! that the client gets a core when it needs one.

use super::spin;
use crate::meter::{or_exit, spawn_os_thread};
use crate::model::{Better, Case, Contestant, Figures, Needs, Scale, Side, Workload};
use anyhow::Result;
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::task::Poll;
use std::time::{Duration, Instant};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use unspool::schedulers::policies::{Prioritized, Priority};

const BACKGROUND_THREADS: usize = 200;
const STEP: Duration = Duration::from_micros(100);
const CONNECTIONS: usize = 8;

type Server = fn(Vec<UnixStream>) -> Result<()>;

pub fn workload(scale: Scale) -> Workload {
    let servers: [(&str, Side, Server); 4] = [
        ("unspool, Prioritized", Side::Ours, |sockets| {
            ours(
                unspool::Runtime::builder()
                    .workers(2)
                    .policies(Prioritized::for_workers)
                    .build()?,
                sockets,
            )
        }),
        ("unspool, default", Side::Peer, |sockets| {
            ours(unspool::Runtime::builder().workers(2).build()?, sockets)
        }),
        ("tokio, default", Side::Peer, |sockets| tokio(61, sockets)),
        ("tokio, event_interval(1)", Side::Peer, |sockets| tokio(1, sockets)),
    ];
    let span = Duration::from_millis(scale.pick(4000, 50));
    let case = |at_once: usize| {
        let contestant = |(name, side, server)| {
            Contestant::reporting(name, side, move || measure(server, at_once, span))
        };
        Case::new(format!("{at_once} at a time"), servers.map(contestant).into())
            .needing(Needs { cpus: 2, ..Needs::default() })
    };
    Workload {
        name: "priority",
        title: "Urgent requests beside 200 background threads in 100 µs steps",
        columns: &["p99 µs", "median µs"],
        better: Better::Lower,
        rounds: 3,
        cases: [1, 4].map(case).into(),
    }
}

fn measure(server: Server, at_once: usize, span: Duration) -> Result<Figures> {
    let pairs: Result<Vec<_>, _> = (0..CONNECTIONS).map(|_| UnixStream::pair()).collect();
    let (mut clients, sockets): (Vec<_>, Vec<_>) = pairs?.into_iter().unzip();
    spawn_os_thread(move || {
        or_exit(rustix::process::nice(19).map_err(Into::into));
        or_exit(server(sockets).map_err(std::io::Error::other));
    })?;
    let (start, mut latencies) = (Instant::now(), Vec::new());
    while start.elapsed() < span || latencies.is_empty() {
        std::thread::sleep(Duration::from_micros(fastrand::u64(1000..3000)));
        fastrand::shuffle(&mut clients);
        let sent = Instant::now();
        clients[..at_once].iter_mut().try_for_each(|client| client.write_all(&[1]))?;
        clients[..at_once].iter_mut().try_for_each(|client| client.read_exact(&mut [0]))?;
        if sent - start > span / 8 {
            latencies.push(sent.elapsed());
        }
    }
    latencies.sort_unstable();
    Ok([0.99, 0.5]
        .map(|at| latencies[(latencies.len() as f64 * at) as usize].as_secs_f64() * 1e6)
        .into())
}

/// It wakes itself, which puts it at the back of the queue on both runtimes.
fn background() -> impl Future<Output = ()> {
    std::future::poll_fn(|cx| {
        spin(STEP);
        cx.waker().wake_by_ref();
        Poll::Pending
    })
}

fn ours(runtime: unspool::Runtime, sockets: Vec<UnixStream>) -> Result<()> {
    runtime.run(async {
        for _ in 0..BACKGROUND_THREADS {
            unspool::fork(background()).await;
        }
        for socket in sockets {
            let (socket, mut byte) = (unspool::net::UnixStream::from_std(socket)?, [0]);
            let echo = async move {
                while socket.read(&mut byte).await.is_ok_and(|count| count > 0)
                    && socket.write_all(&byte).await.is_ok()
                {}
            };
            unspool::fork(echo).tagged(Priority(1)).await;
        }
        std::future::pending().await
    })
}

fn tokio(event_interval: u32, sockets: Vec<UnixStream>) -> Result<()> {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    builder.worker_threads(2).event_interval(event_interval).enable_all().build()?.block_on(async {
        for _ in 0..BACKGROUND_THREADS {
            tokio::spawn(background());
        }
        for socket in sockets {
            socket.set_nonblocking(true)?;
            let mut socket = tokio::net::UnixStream::from_std(socket)?;
            tokio::spawn(async move {
                while let Ok(byte) = socket.read_u8().await
                    && socket.write_all(&[byte]).await.is_ok()
                {}
            });
        }
        std::future::pending().await
    })
}
