//! The same libraries on virtual hosts.

mod escapes;
mod pairs;
mod repeatable;

use crate::MS;
use std::time::Duration;
use tokio::net::TcpListener;
use unspool_sim as sim;

const SECOND: Duration = Duration::from_secs(1);

/// Starts the host "server", and waits until it listens.
async fn start_server<F>(port: u16, serve: impl Fn(TcpListener) -> F + Clone + Send + 'static)
where
    F: Future<Output = ()> + Send + 'static,
{
    sim::start_host("server", move || {
        let serve = serve.clone();
        async move {
            let listener = TcpListener::bind(("0.0.0.0", port)).await.unwrap();
            serve(listener).await;
        }
    });
    tokio::time::sleep(MS).await;
}
