//! Clients and servers on a network that loses packets, and is cut and mended.

use super::{SECOND, start_server};
use crate::http::{self, VERSIONS, echo};
use crate::tls::Identity;
use crate::{Gate, MS, grpc, numbered, spawn_many, websocket};
use std::fmt::Debug;
use tokio::time::{Instant, sleep, timeout};
use tonic::transport::{Endpoint, Server};
use unspool_sim::{self as sim, Link, Search, Simulation};

pub fn lossy(seed: u64) -> Simulation {
    sim::isolated(seed).link(Link::new().latency(MS..=MS * 20).segment_loss(0.05).short_io(0.05))
}

/// Cuts the link once, at a time and for a time that the seed picks. It may reset connections too.
fn spawn_outage() {
    tokio::spawn(async {
        sleep(MS * sim::random(200) as u32).await;
        sim::partition("main", "server");
        sleep(MS * sim::random(5000) as u32).await;
        if sim::random(2) == 1 {
            sim::reset_connections("main", "server");
        }
        sim::heal("main", "server");
    });
}

/// Retries as a service would, after pauses that come from `rand`.
async fn persist<T, E: Debug, F: Future<Output = Result<T, E>>>(attempt: impl Fn() -> F) -> T {
    let mut failures = Vec::new();
    while failures.len() < 20 {
        match timeout(SECOND * 2, attempt()).await {
            Ok(Ok(value)) => return value,
            failure => failures.push(format!("{:?}", failure.map(Result::err))),
        }
        sleep(MS * rand::random_range(100..500)).await;
    }
    panic!("no attempt got through: {failures:#?}");
}

pub async fn start_axum() {
    let serve = async |listener| axum::serve(listener, http::app(&Gate::new())).await.unwrap();
    start_server(80, serve).await;
}

/// tonic binds a socket of `std`'s, here to an address that this machine does not have.
async fn start_tonic() -> grpc::Client {
    sim::start_host("server", || async {
        let address = (sim::address_of("server").unwrap(), 50051).into();
        Server::builder().serve(address, grpc::service(&Gate::new())).await.unwrap();
    });
    sleep(MS).await;
    grpc::Client::new(Endpoint::from_static("http://server:50051").connect_lazy())
}

pub async fn axum_and_reqwest() {
    start_axum().await;
    spawn_outage();
    let clients = VERSIONS.map(http::client);
    let tasks = spawn_many(4, |task| {
        let client = clients[task as usize % 2].clone();
        async move {
            for text in [1, 200].map(|lines| numbered(task, lines)) {
                persist(|| echo(&client, "http://server", &text)).await;
            }
        }
    });
    tasks.join_all().await;
}

pub async fn tonic() {
    let client = start_tonic().await;
    spawn_outage();
    let tasks = spawn_many(3, |task| {
        let client = client.clone();
        async move {
            let text = numbered(task, 200);
            let answer = persist(|| async { client.clone().once(text.clone()).await }).await;
            assert_eq!(answer.into_inner(), text);
            persist(|| grpc::converse(client.clone(), task, 3)).await;
        }
    });
    tasks.join_all().await;
}

pub async fn tls() {
    let identity = Identity::new("server");
    let client = identity.client(VERSIONS[sim::random(2)]);
    start_server(443, move |listener| identity.clone().serve(listener, Gate::new())).await;
    spawn_outage();
    persist(|| echo(&client, "https://server", "secret")).await;
}

pub async fn websockets() {
    start_server(80, websocket::serve).await;
    spawn_many(2, |task| websocket::converse("ws://server".into(), task, 5)).join_all().await;
}

#[test]
fn some_outages_outlast_a_timeout_and_some_do_not() {
    let is_slow = |nodes: Vec<sim::Node>| nodes.last().unwrap().time() > SECOND * 2;
    let slow = [
        (0..30).filter(|seed| is_slow(lossy(*seed).nodes(axum_and_reqwest()).unwrap())).count(),
        (0..30).filter(|seed| is_slow(lossy(*seed).nodes(tonic()).unwrap())).count(),
    ];
    assert!(slow.iter().all(|count| (5..30).contains(count)), "{slow:?}");
}

#[test]
fn reqwest_times_out_in_a_partition_and_recovers_from_that_and_from_a_crash() {
    for version in VERSIONS {
        lossy(0).check(Search::random(10), move || async move {
            start_axum().await;
            let client = http::client(version);
            persist(|| echo(&client, "http://server", "before")).await;

            sim::partition("main", "server");
            let start = Instant::now();
            let error = client.get("http://server").timeout(SECOND * 30).send().await.unwrap_err();
            assert!(error.is_timeout() && start.elapsed().as_secs() == 30, "{error:?}");
            sim::heal("main", "server");
            persist(|| echo(&client, "http://server", "healed")).await;

            sim::restart("server");
            persist(|| echo(&client, "http://server", "restarted")).await;
        });
    }
}

#[test]
fn tonics_keep_alive_finds_a_partition_and_its_channel_connects_again() {
    sim::isolated(0).check(Search::random(10), || async {
        start_tonic().await;
        let endpoint = Endpoint::from_static("http://server:50051");
        let endpoint =
            endpoint.http2_keep_alive_interval(SECOND * 10).keep_alive_timeout(SECOND * 5);
        let mut client = grpc::Client::connect(endpoint).await.unwrap();
        client.once("before".to_owned()).await.unwrap();

        sim::partition("main", "server");
        let start = Instant::now();
        let status = client.once("cut off".to_owned()).await.unwrap_err();
        assert_eq!(start.elapsed().as_secs_f64().round(), 15.0, "{status:?}");
        sim::heal("main", "server");
        persist(|| grpc::converse(client.clone(), 0, 3)).await;
    });
}
