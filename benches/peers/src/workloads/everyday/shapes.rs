//! The shapes, on the runtime of the parent module. Each returns how many operations it has made.

use super::super::Shape;
use super::sync::{RwLock, mpsc, oneshot};
use super::{TcpListener, TcpStream, blocking, fork, fs, read, time, write_all};
use anyhow::{Context, Result, anyhow, ensure};
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

/// How many threads share the work of a shape.
const THREADS: usize = 100;
/// The same for the shapes whose operations are system calls.
const IO_THREADS: usize = 16;
/// Of the channels that many threads send on.
const CAPACITY: usize = 128;
const MESSAGE: &[u8] = b"hello";

pub async fn run(shape: Shape, count: usize) -> Result<usize> {
    match shape {
        Shape::ForkAndJoin => fork_and_join(count).await,
        Shape::Tree => tree(count.ilog2()).await,
        Shape::Timeouts => timeouts(count).await,
        Shape::Senders => senders(count).await,
        Shape::ReadLocks => read_locks(count).await,
        Shape::BlockingJobs => blocking_jobs(count).await,
        Shape::SmallFiles => small_files(count).await,
        Shape::Connections => connections(count).await,
        Shape::Actor => actor(count).await,
    }
}

/// Gives each of `threads` an equal part of `count` to do, and waits for them all.
async fn share<F: Future<Output = Result<()>> + Send + 'static>(
    count: usize,
    threads: usize,
    body: impl Fn(usize) -> F,
) -> Result<usize> {
    let (each, mut handles) = (count / threads, Vec::new());
    for _ in 0..threads {
        handles.push(fork(body(each)).await);
    }
    for handle in handles {
        handle.await.map_err(|error| anyhow!("{error}"))??;
    }
    Ok(each * threads)
}

/// Forks 100 threads, joins them, and starts over.
async fn fork_and_join(count: usize) -> Result<usize> {
    let mut handles = Vec::with_capacity(THREADS);
    for _ in 0..count / THREADS {
        for number in 0..THREADS {
            handles.push(fork(async move { number }).await);
        }
        for (number, handle) in handles.drain(..).enumerate() {
            ensure!(handle.await.ok() == Some(number));
        }
    }
    Ok(count / THREADS * THREADS)
}

/// Each thread forks two and joins them.
async fn tree(depth: u32) -> Result<usize> {
    fn size(depth: u32) -> Pin<Box<dyn Future<Output = usize> + Send>> {
        Box::pin(async move {
            if depth == 1 {
                return 1;
            }
            let (left, right) = (fork(size(depth - 1)).await, fork(size(depth - 1)).await);
            1 + left.await.unwrap_or(0) + right.await.unwrap_or(0)
        })
    }
    let threads = size(depth).await;
    ensure!(threads == (1 << depth) - 1);
    Ok(threads)
}

/// Round trips to a partner, each under a timeout whose timer is started and then cancelled.
async fn timeouts(count: usize) -> Result<usize> {
    share(count, THREADS, |each| async move {
        let ((ping, mut pings), (pong, mut pongs)) = (mpsc::channel(1), mpsc::channel(1));
        fork(async move {
            while let Some(number) = pings.recv().await
                && pong.send(number).await.is_ok()
            {}
        })
        .await;
        for number in 0..each {
            ping.send(number).await?;
            ensure!(time::timeout(Duration::from_secs(60), pongs.recv()).await? == Some(number));
        }
        Ok(())
    })
    .await
}

/// Messages on one bounded channel, to one receiver.
async fn senders(count: usize) -> Result<usize> {
    let (sender, mut receiver) = mpsc::channel(CAPACITY);
    let counter = fork(async move {
        let mut received = 0;
        while receiver.recv().await.is_some() {
            received += 1;
        }
        received
    })
    .await;
    let send = move |each| {
        let sender = sender.clone();
        async move {
            for number in 0..each {
                sender.send(number).await?;
            }
            Ok(())
        }
    };
    let sent = share(count, THREADS, send).await?;
    ensure!(counter.await.ok() == Some(sent));
    Ok(sent)
}

async fn read_locks(count: usize) -> Result<usize> {
    let lock = Arc::new(RwLock::new(1));
    share(count, THREADS, |each| {
        let lock = Arc::clone(&lock);
        async move {
            for _ in 0..each {
                ensure!(*lock.read().await == 1);
            }
            Ok(())
        }
    })
    .await
}

/// Empty jobs, which each thread awaits one at a time.
async fn blocking_jobs(count: usize) -> Result<usize> {
    share(count, IO_THREADS, |each| async move {
        for number in 0..each {
            ensure!(blocking(move || number).await == number);
        }
        Ok(())
    })
    .await
}

/// Whole reads, by name, of a cached file of 4 KiB.
async fn small_files(count: usize) -> Result<usize> {
    const SIZE: usize = 4096;
    let path = Arc::new(std::env::current_exe()?.with_file_name("small-file"));
    fs::write(&*path, [0; SIZE]).await?;
    share(count, IO_THREADS, |each| {
        let path = Arc::clone(&path);
        async move {
            for _ in 0..each {
                ensure!(fs::read(&*path).await?.len() == SIZE);
            }
            Ok(())
        }
    })
    .await
}

/// Both ends run here. The client closes with a reset, which leaves no port in TIME_WAIT.
async fn connections(count: usize) -> Result<usize> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    fork(async move {
        while let Ok((stream, _)) = listener.accept().await {
            fork(echo(stream)).await;
        }
    })
    .await;
    share(count, IO_THREADS, |each| async move {
        for _ in 0..each {
            let (mut stream, mut reply) = (TcpStream::connect(address).await?, [0; 64]);
            rustix::net::sockopt::set_socket_linger(&stream, Some(Duration::ZERO))?;
            write_all(&mut stream, MESSAGE).await?;
            let length = read(&mut stream, &mut reply).await?;
            ensure!(&reply[..length] == MESSAGE);
        }
        Ok(())
    })
    .await
}

async fn echo(mut stream: TcpStream) {
    let mut buffer = [0; 64];
    while let Ok(length @ 1..) = read(&mut stream, &mut buffer).await
        && write_all(&mut stream, &buffer[..length]).await.is_ok()
    {}
}

/// Requests on one bounded channel, each answered on a oneshot channel.
async fn actor(count: usize) -> Result<usize> {
    let (sender, mut requests) = mpsc::channel::<(usize, oneshot::Sender<usize>)>(CAPACITY);
    fork(async move {
        while let Some((number, reply)) = requests.recv().await {
            let _ = reply.send(number + 1);
        }
    })
    .await;
    share(count, THREADS, |each| {
        let sender = sender.clone();
        async move {
            for number in 0..each {
                let (reply, answer) = oneshot::channel();
                sender.send((number, reply)).await.ok().context("the actor has ended")?;
                ensure!(answer.await? == number + 1);
            }
            Ok(())
        }
    })
    .await
}
