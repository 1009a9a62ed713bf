//! tokio's libraries, unchanged. The tests in `servers` need `./with-servers`.

mod grpc;
mod http;
mod middleware;
mod servers;
mod simulated;
mod tls;
mod utilities;
mod websocket;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use tokio::net::TcpListener;
use tokio::runtime::Builder;
use tokio::sync::Semaphore;
use tokio::task::JoinSet;

const MS: Duration = Duration::from_millis(1);
/// After this a test counts as hung.
const PATIENCE: Duration = Duration::from_secs(120);

/// Runs `test` on one worker, and then on four.
fn on_each_runtime<F: Future<Output = ()>>(test: impl Fn() -> F) {
    let mut several = Builder::new_multi_thread();
    several.worker_threads(4);
    for (name, mut builder) in [("one worker", Builder::new_current_thread()), ("four", several)] {
        println!("on {name}");
        builder.enable_all().build().unwrap().block_on(async {
            tokio::time::timeout(PATIENCE, test()).await.expect("the test hangs");
        });
    }
}

async fn listen() -> (TcpListener, SocketAddr) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    (listener, address)
}

/// Spawns `count` tasks, each with its number. Dropping the set cancels them.
fn spawn_many<F>(count: u32, task: impl FnMut(u32) -> F) -> JoinSet<F::Output>
where
    F: Future<Output: Send + 'static> + Send + 'static,
{
    (0..count).map(task).collect()
}

/// Text in which a lost, repeated or foreign piece shows.
fn numbered(tag: u32, lines: u32) -> String {
    (0..lines).map(|line| format!("{tag} {line}\n")).collect()
}

/// Holds handlers until it is opened, and tells a test when they come and go.
#[derive(Clone)]
struct Gate(Arc<Counts>);

struct Counts {
    arrived: Semaphore,
    left: Semaphore,
    /// Closed to open the gate.
    barrier: Semaphore,
}

impl Gate {
    fn new() -> Self {
        let [arrived, left, barrier] = [0; 3].map(Semaphore::new);
        Self(Arc::new(Counts { arrived, left, barrier }))
    }

    async fn pass(self) {
        struct Leave<'a>(&'a Semaphore);

        impl Drop for Leave<'_> {
            fn drop(&mut self) {
                self.0.add_permits(1);
            }
        }

        let _leave = Leave(&self.0.left);
        self.0.arrived.add_permits(1);
        self.0.barrier.acquire().await.expect_err("it has no permits");
    }

    fn open(&self) {
        self.0.barrier.close();
    }

    async fn arrivals(&self, count: u32) {
        self.0.arrived.acquire_many(count).await.unwrap().forget();
    }

    /// While the gate is shut, a handler leaves only by being cancelled.
    async fn departures(&self, count: u32) {
        self.0.left.acquire_many(count).await.unwrap().forget();
    }
}

#[test]
fn the_libraries_get_the_stand_in() {
    on_each_runtime(|| async {
        let tracker = tokio_util::task::TaskTracker::new();
        assert!(
            tracker.spawn(async { tokio::unspool::this_thread::id() }).await.unwrap().is_some()
        );
    });
}
