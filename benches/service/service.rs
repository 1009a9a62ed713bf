//! An ordinary tokio program, which `benches/peers` builds on tokio and on the stand-in.
//!
//! ```text
//! service WORKERS serve                 serves on loopback, and prints the address
//! service WORKERS spawn BATCH TOTAL     prints the nanoseconds to spawn a task and await it
//! service WORKERS main BATCH TOTAL      the same, where `main` spawns and not a task
//! ```

use axum::Router;
use axum::routing::get;
use axum::serve::ListenerExt;
use std::error::Error;
use std::net::Ipv4Addr;
use std::time::Instant;
use tokio::net::TcpSocket;
use tokio::runtime::Builder;

type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let arguments: Vec<&str> = arguments.iter().map(String::as_str).collect();
    let (workers, job) = arguments.split_first().ok_or("how many workers?")?;
    let mut builder = match workers.parse()? {
        1 => Builder::new_current_thread(),
        _ => Builder::new_multi_thread(),
    };
    // tokio's best setting. The stand-in polls by the clock.
    let runtime =
        builder.worker_threads(workers.parse()?).event_interval(1024).enable_all().build()?;
    // On a worker, which spares tokio a trip between OS threads for each task.
    let task = match job {
        ["serve"] => runtime.spawn(serve()),
        ["spawn", batch, total] => runtime.spawn(spawn(batch.parse()?, total.parse()?)),
        ["main", batch, total] => return runtime.block_on(spawn(batch.parse()?, total.parse()?)),
        _ => return Err("expected `serve`, `spawn BATCH TOTAL` or `main BATCH TOTAL`".into()),
    };
    runtime.block_on(task)?
}

async fn serve() -> Result<()> {
    let socket = TcpSocket::new_v4()?;
    socket.bind((Ipv4Addr::LOCALHOST, 0).into())?;
    let listener = socket.listen(4096)?;
    println!("{}", listener.local_addr()?);
    let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
    Ok(axum::serve(listener, Router::new().route("/", get(async || "Hello, World!"))).await?)
}

/// Spawns `batch` tasks and then awaits them, until it has had `total`.
async fn spawn(batch: usize, total: usize) -> Result<()> {
    let (start, mut tasks) = (Instant::now(), Vec::with_capacity(batch));
    for _ in 0..total / batch {
        tasks.extend((0..batch).map(|number| tokio::spawn(async move { number })));
        for (number, task) in tasks.drain(..).enumerate() {
            assert_eq!(task.await?, number);
        }
    }
    println!("{}", start.elapsed().as_nanos() as f64 / total as f64);
    Ok(())
}
