//! One axum router on hyper's HTTP/1 server, on each runtime, under load from `wrk`.

use crate::model::{Scale, Side, Workload};
use crate::runtimes::Runtime;
use crate::runtimes::tokio::Tokio;
use crate::servers::server;
use anyhow::Result;
use axum::Router;
use axum::routing::get;
use hyper::server::conn::http1::Builder;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;

pub fn workload(scale: Scale) -> Workload {
    let contestants =
        || vec![server("unspool", Side::Ours, ours), server("tokio", Side::Peer, tokio)];
    Workload {
        name: "axum",
        title: "An axum router on one core",
        rounds: 5,
        ..super::server::under_load(scale, &[100, 1_000], 2, contestants)
    }
}

fn service() -> TowerToHyperService<Router> {
    TowerToHyperService::new(Router::new().route("/", get(async || "Hello, World!")))
}

/// Both have hyper's deadline for a head, as a deployed server would.
fn builder(timer: impl hyper::rt::Timer + Send + Sync + 'static) -> Builder {
    let mut builder = Builder::new();
    builder.timer(timer);
    builder
}

fn ours(listener: std::net::TcpListener) -> Result<()> {
    unspool::Runtime::builder().workers(1).build()?.run(async {
        let (listener, service) = (unspool::net::TcpListener::from_std(listener)?, service());
        let builder = builder(unspool::hyper::Timer::new());
        loop {
            unspool::fork(builder.serve_connection(listener.accept().await?.0, service.clone()))
                .await;
        }
    })
}

fn tokio(listener: std::net::TcpListener) -> Result<()> {
    Tokio::run(1, async {
        let (listener, service) = (tokio::net::TcpListener::from_std(listener)?, service());
        let builder = builder(TokioTimer::new());
        loop {
            tokio::spawn(
                builder.serve_connection(TokioIo::new(listener.accept().await?.0), service.clone()),
            );
        }
    })?
}
