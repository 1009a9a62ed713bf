//! What each kind of node costs on one worker: `cargo bench --bench scheduler`.
//!
//! Each benchmark is a thread that repeats an operation and times itself, so starting and stopping
//! the runtime are not counted. `benches/peers` has the comparisons with other runtimes.

use criterion::{Criterion, criterion_group, criterion_main};
use futures_util::task::AtomicWaker;
use std::future::poll_fn;
use std::hint::black_box;
use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::task::Poll;
use std::time::{Duration, Instant};
use unspool::cps::sys_yield;
use unspool::net::{TcpListener, TcpStream};
use unspool::time::{sleep, timeout};
use unspool::trace::{IoCall, Layer};
use unspool::{Cps, Runtime, blio, fork, nbio, yield_now};

/// How many threads are ready at once, where there are many.
const CROWD: u64 = 1000;
const LONGER_THAN_THE_RUN: Duration = Duration::from_secs(3600);
const ECHO_SIZE: usize = 64;

/// `timed` makes a thread that returns how long so many operations took.
fn bench<F>(criterion: &mut Criterion, name: &str, timed: impl Fn(u64) -> F)
where
    F: Future<Output = Duration> + Send + 'static,
{
    let runtime = Runtime::builder().workers(1).build().expect("cannot build a runtime");
    criterion
        .bench_function(name, |bencher| bencher.iter_custom(|count| runtime.run(timed(count))));
}

async fn repeat<F: Future>(count: u64, mut operation: impl FnMut() -> F) -> Duration {
    let start = Instant::now();
    for _ in 0..count {
        black_box(operation().await);
    }
    start.elapsed()
}

/// The time of `switches` among a crowd that yields. Each turn of the caller is a round of them
/// all.
async fn switch_among<F>(switches: u64, yielder: fn() -> F) -> Duration
where
    F: IntoFuture<Output = (), IntoFuture: Send + 'static>,
{
    for _ in 1..CROWD {
        fork(yielder()).await;
    }
    yield_now().await;
    let rounds = switches.div_ceil(CROWD);
    repeat(rounds, yield_now).await.mul_f64(switches as f64 / (rounds * CROWD) as f64)
}

fn switches(criterion: &mut Criterion) {
    bench(criterion, "switch/async", |count| {
        switch_among(count, || async {
            loop {
                yield_now().await;
            }
        })
    });
    bench(criterion, "switch/cps", |count| switch_among(count, || Cps::forever(sys_yield)));
}

fn forks(criterion: &mut Criterion) {
    bench(criterion, "fork/detached", |count| async move {
        let start = Instant::now();
        for forked in 1..=count {
            fork(async {}).await;
            if forked % CROWD == 0 || forked == count {
                // The children are ahead in the queue, so they end before this returns.
                yield_now().await;
            }
        }
        start.elapsed()
    });
    bench(criterion, "fork/joined", |count| {
        repeat(count, || async { fork(async { 1 }).await.join().await.expect("the child failed") })
    });
}

fn effects(criterion: &mut Criterion) {
    bench(criterion, "nbio", |count| repeat(count, || nbio(|| 1)));
    bench(criterion, "blio/round_trip", |count| async move {
        // The first job may have to start an OS thread.
        blio(|| ()).await;
        repeat(count, || blio(|| 1)).await
    });
}

/// Wakes a thread through a plain `Waker`, as a channel from another crate would.
#[derive(Default)]
struct Signal {
    is_raised: AtomicBool,
    waiter: AtomicWaker,
}

impl Signal {
    fn raise(&self) {
        self.is_raised.store(true, Release);
        self.waiter.wake();
    }

    fn wait(&self) -> impl Future<Output = ()> {
        poll_fn(|cx| {
            self.waiter.register(cx.waker());
            if self.is_raised.swap(false, Acquire) { Poll::Ready(()) } else { Poll::Pending }
        })
    }
}

/// A thread that wakes whoever wakes it.
#[derive(Default)]
struct Partner {
    ping: Signal,
    pong: Signal,
}

impl Partner {
    async fn start() -> Arc<Self> {
        let partner = Arc::new(Self::default());
        let own = Arc::clone(&partner);
        fork(async move {
            loop {
                own.ping.wait().await;
                own.pong.raise();
            }
        })
        .await;
        partner
    }

    async fn round_trip(&self) {
        self.ping.raise();
        self.pong.wait().await;
    }
}

fn wake_ups(criterion: &mut Criterion) {
    bench(criterion, "waker/round_trip", |count| async move {
        let partner = Partner::start().await;
        repeat(count, || partner.round_trip()).await
    });
}

fn timers(criterion: &mut Criterion) {
    // A sleep makes its timer when it is polled, and cancels it when it is dropped.
    bench(criterion, "timer/make_and_cancel", |count| {
        repeat(count, || poll_fn(|cx| Poll::Ready(pin!(sleep(LONGER_THAN_THE_RUN)).poll(cx))))
    });
    // Here the thread also waits on the timer. Subtract `waker/round_trip` for the timeout's cost.
    bench(criterion, "timer/timeout_around_round_trip", |count| async move {
        let partner = Partner::start().await;
        repeat(count, || timeout(LONGER_THAN_THE_RUN, partner.round_trip())).await
    });
}

async fn echo_round_trips(count: u64) -> io::Result<Duration> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let client = TcpStream::connect(listener.local_addr()?).await?;
    let (server, _) = listener.accept().await?;
    fork(async move {
        let mut message = [0; ECHO_SIZE];
        while server.read_exact(&mut message).await.is_ok()
            && server.write_all(&message).await.is_ok()
        {}
    })
    .await;
    let mut message = [0; ECHO_SIZE];
    let start = Instant::now();
    for _ in 0..count {
        client.write_all(&message).await?;
        client.read_exact(&mut message).await?;
    }
    Ok(start.elapsed())
}

/// The least that a layer which looks at calls can do.
struct CountsBytes(usize);

impl Layer for CountsBytes {
    fn on_result(&mut self, _: &IoCall<'_>, result: Result<usize, &io::Error>) {
        self.0 = black_box(self.0 + result.unwrap_or(0));
    }

    fn wants_nodes(&self) -> bool {
        false
    }
}

fn sockets(criterion: &mut Criterion) {
    bench(criterion, "echo/round_trip", |count| async move {
        echo_round_trips(count).await.expect("cannot echo over loopback")
    });
    let builder = Runtime::builder().workers(1).layer(|| CountsBytes(0));
    let runtime = builder.build().expect("cannot build a runtime");
    let counted = |count| runtime.run(echo_round_trips(count)).expect("cannot echo over loopback");
    criterion.bench_function("echo/counted_by_a_layer", |bencher| bencher.iter_custom(counted));
}

criterion_group!(benches, switches, forks, effects, wake_ups, timers, sockets);
criterion_main!(benches);
