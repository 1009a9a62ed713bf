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
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::Poll;
use std::time::{Duration, Instant};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use unspool::schedulers::policies::{Prioritized, Priority, ShortestFirst};

const BACKGROUND_THREADS: usize = 200;
const STEP: Duration = Duration::from_micros(100);
const CONNECTIONS: usize = 8;

static BACKGROUND_STEPS: AtomicUsize = AtomicUsize::new(0);

type Server = fn(Vec<UnixStream>, Load) -> Result<()>;

/// What a background thread does between its steps.
#[derive(Clone, Copy)]
enum Load {
    Yields,
    /// For a millisecond, as a long request would for its next input.
    Sleeps,
}

pub fn workload(scale: Scale) -> Workload {
    let servers: [(&str, Side, Server); 5] = [
        ("Prioritized", Side::Ours, |sockets, load| {
            ours(two().policies(Prioritized::for_workers).build()?, sockets, load, true)
        }),
        ("ShortestFirst", Side::Ours, |sockets, load| {
            ours(two().policies(ShortestFirst::for_workers).build()?, sockets, load, false)
        }),
        ("our default", Side::Ours, |sockets, load| ours(two().build()?, sockets, load, false)),
        ("tokio, default", Side::Peer, |sockets, load| tokio(61, sockets, load)),
        ("tokio, event_interval(1)", Side::Peer, |sockets, load| tokio(1, sockets, load)),
    ];
    let span = Duration::from_millis(scale.pick(4000, 50));
    let case = |(at_once, load, what): (usize, Load, &str)| {
        let contestant = |(name, side, server)| {
            Contestant::reporting(name, side, move || measure(server, load, at_once, span))
        };
        Case::new(
            format!("{at_once} at a time, beside threads that {what}"),
            servers.map(contestant).into(),
        )
        .needing(Needs { cpus: 2, ..Needs::default() })
    };
    Workload {
        name: "priority",
        title: "Urgent requests beside 200 background threads in 100 µs steps",
        columns: &["p99 µs", "median µs", "background steps a ms"],
        better: Better::Lower,
        rounds: 3,
        cases: [(1, Load::Yields, "yield"), (4, Load::Yields, "yield"), (1, Load::Sleeps, "sleep")]
            .map(case)
            .into(),
    }
}

fn two() -> unspool::schedulers::Builder {
    unspool::Runtime::builder().workers(2)
}

fn measure(server: Server, load: Load, at_once: usize, span: Duration) -> Result<Figures> {
    let pairs: Result<Vec<_>, _> = (0..CONNECTIONS).map(|_| UnixStream::pair()).collect();
    let (mut clients, sockets): (Vec<_>, Vec<_>) = pairs?.into_iter().unzip();
    spawn_os_thread(move || {
        or_exit(rustix::process::nice(19).map_err(Into::into));
        or_exit(server(sockets, load).map_err(std::io::Error::other));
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
    let [p99, median] =
        [0.99, 0.5].map(|at| latencies[(latencies.len() as f64 * at) as usize].as_secs_f64() * 1e6);
    let steps = BACKGROUND_STEPS.load(Relaxed) as f64 / (start.elapsed().as_secs_f64() * 1e3);
    Ok(vec![p99, median, steps])
}

async fn background<S: Future>(load: Load, sleep: fn(Duration) -> S) {
    loop {
        spin(STEP);
        BACKGROUND_STEPS.fetch_add(1, Relaxed);
        match load {
            Load::Yields => wake_self().await,
            Load::Sleeps => drop(sleep(Duration::from_millis(1)).await),
        }
    }
}

/// It puts the thread at the back of the queue on both runtimes.
fn wake_self() -> impl Future<Output = ()> {
    let mut has_woken = false;
    std::future::poll_fn(move |cx| {
        if std::mem::replace(&mut has_woken, true) {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    })
}

fn ours(runtime: unspool::Runtime, sockets: Vec<UnixStream>, load: Load, tags: bool) -> Result<()> {
    runtime.run(async move {
        for _ in 0..BACKGROUND_THREADS {
            unspool::fork(background(load, unspool::time::sleep)).await;
        }
        for socket in sockets {
            let (socket, mut byte) = (unspool::net::UnixStream::from_std(socket)?, [0]);
            let echo = unspool::fork(async move {
                while socket.read(&mut byte).await.is_ok_and(|count| count > 0)
                    && socket.write_all(&byte).await.is_ok()
                {}
            });
            if tags { echo.tagged(Priority(1)) } else { echo }.await;
        }
        std::future::pending().await
    })
}

fn tokio(event_interval: u32, sockets: Vec<UnixStream>, load: Load) -> Result<()> {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    builder.worker_threads(2).event_interval(event_interval).enable_all().build()?.block_on(async {
        for _ in 0..BACKGROUND_THREADS {
            tokio::spawn(background(load, tokio::time::sleep));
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
