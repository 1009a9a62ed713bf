//! reqwest against `axum::serve`, in both versions of HTTP.

use crate::{Gate, MS, listen, numbered, on_each_runtime, spawn_many};
use axum::Router;
use axum::extract::ConnectInfo;
use axum::routing::{get, post};
use reqwest::{Client, ClientBuilder, Version};
use std::net::SocketAddr;
use tokio::net::{TcpSocket, UnixListener};
use tokio::unspool::schedulers::policies::Priority;
use tokio::unspool::{spawn_tagged, this_thread};

pub const VERSIONS: [Version; 2] = [Version::HTTP_11, Version::HTTP_2];

/// It takes neither a proxy nor certificates from this machine.
pub fn builder() -> ClientBuilder {
    _ = crate::tls::ring().install_default();
    Client::builder().no_proxy().tls_certs_only([])
}

pub fn client(version: Version) -> Client {
    let builder =
        if version == Version::HTTP_2 { builder().http2_prior_knowledge() } else { builder() };
    builder.build().unwrap()
}

pub fn app(gate: &Gate) -> Router {
    let gate = gate.clone();
    let wait = async move || {
        gate.pass().await;
        "passed"
    };
    Router::new().route("/echo", post(async |body: String| body)).route("/wait", get(wait))
}

pub async fn echo(client: &Client, base: &str, text: &str) -> reqwest::Result<Version> {
    let response = client.post(format!("{base}/echo")).body(text.to_owned()).send().await?;
    let version = response.version();
    assert!(response.error_for_status()?.text().await? == text, "the echo differs");
    Ok(version)
}

/// Many tasks share `client`, and some bodies are larger than any window.
pub async fn echo_concurrently(client: &Client, base: &str, version: Version) {
    let tasks = spawn_many(16, |task| {
        let (client, base) = (client.clone(), base.to_owned());
        async move {
            for lines in [1, 100, if task % 4 == 0 { 150_000 } else { 0 }, 10] {
                assert_eq!(echo(&client, &base, &numbered(task, lines)).await.unwrap(), version);
            }
        }
    });
    tasks.join_all().await;
}

/// Cancelled requests must cancel their handlers, and spare another that shares their client.
pub async fn cancel_some_requests(client: &Client, base: &str, gate: &Gate) {
    let wait = || client.get(format!("{base}/wait")).send();
    let doomed = spawn_many(8, |_| wait());
    gate.arrivals(8).await;
    let survivor = tokio::spawn(wait());
    gate.arrivals(1).await;
    drop(doomed);
    gate.departures(8).await;
    gate.open();
    assert_eq!(survivor.await.unwrap().unwrap().text().await.unwrap(), "passed");
}

/// Its URL has a name, so that the client makes a lookup.
async fn serve(app: Router) -> String {
    let (listener, address) = listen().await;
    let service = app.into_make_service_with_connect_info::<SocketAddr>();
    tokio::spawn(axum::serve(listener, service).into_future());
    format!("http://localhost:{}", address.port())
}

#[test]
fn concurrent_requests_each_get_their_own_answer() {
    on_each_runtime(|| async {
        let base = serve(app(&Gate::new())).await;
        for version in VERSIONS {
            echo_concurrently(&client(version), &base, version).await;
        }
    });
}

#[test]
fn cancelling_a_request_cancels_its_handler_and_no_other() {
    on_each_runtime(|| async {
        for version in VERSIONS {
            let gate = Gate::new();
            cancel_some_requests(&client(version), &serve(app(&gate)).await, &gate).await;
        }
    });
}

#[test]
fn a_client_goes_on_after_a_timeout_and_after_a_refusal() {
    on_each_runtime(|| async {
        let (base, deaf) = (serve(app(&Gate::new())).await, TcpSocket::new_v4().unwrap());
        deaf.bind(([127, 0, 0, 1], 0).into()).unwrap();
        for client in VERSIONS.map(client) {
            let late = client.get(format!("{base}/wait")).timeout(MS * 20).send().await;
            assert!(late.unwrap_err().is_timeout());
            let refused = client.get(format!("http://{}", deaf.local_addr().unwrap())).send().await;
            assert!(refused.unwrap_err().is_connect());
            echo(&client, &base, "again").await.unwrap();
        }
    });
}

#[test]
fn a_pooled_connection_outlives_the_task_that_made_it() {
    on_each_runtime(|| async {
        let peer = async |ConnectInfo(peer): ConnectInfo<SocketAddr>| peer.to_string();
        let (base, client) =
            (serve(Router::new().route("/", get(peer))).await, client(VERSIONS[1]));
        let ask = async || {
            let response = tokio::spawn(client.get(&base).send()).await.unwrap();
            response.unwrap().text().await.unwrap()
        };
        assert_eq!(ask().await, ask().await);
    });
}

#[test]
fn a_graceful_shutdown_finishes_the_requests_under_way_and_closes_idle_connections() {
    on_each_runtime(|| async {
        for version in VERSIONS {
            let ((listener, address), gate, signal) = (listen().await, Gate::new(), Gate::new());
            let server = axum::serve(listener, app(&gate));
            let server = server.with_graceful_shutdown(signal.clone().pass()).into_future();
            let (server, base) = (tokio::spawn(server), format!("http://{address}"));
            let (idle, busy) = (client(version), client(version));
            echo(&idle, &base, "before").await.unwrap();
            let requests = spawn_many(8, |_| busy.get(format!("{base}/wait")).send());
            gate.arrivals(8).await;

            signal.open();
            while echo(&idle, &base, "until it closes").await.is_ok() {}
            assert!(!server.is_finished());
            gate.open();
            for response in requests.join_all().await {
                assert_eq!(response.unwrap().text().await.unwrap(), "passed");
            }
            server.await.unwrap().unwrap();
        }
    });
}

#[test]
fn a_handler_has_its_servers_priority() {
    on_each_runtime(|| async {
        let (listener, address) = listen().await;
        let priority = async || this_thread::tag::<Priority>().unwrap().0.to_string();
        let server = axum::serve(listener, Router::new().route("/", get(priority)));
        spawn_tagged(Priority(5), server.into_future());
        for client in VERSIONS.map(client) {
            let response = client.get(format!("http://{address}")).send().await.unwrap();
            assert_eq!(response.text().await.unwrap(), "5");
        }
    });
}

#[test]
fn both_work_over_a_unix_socket() {
    on_each_runtime(|| async {
        let path = std::env::temp_dir().join(format!("libraries-{}.sock", std::process::id()));
        tokio::spawn(
            axum::serve(UnixListener::bind(&path).unwrap(), app(&Gate::new())).into_future(),
        );
        let client = builder().unix_socket(path.as_path()).build().unwrap();
        echo_concurrently(&client, "http://localhost", Version::HTTP_11).await;
        tokio::fs::remove_file(path).await.unwrap();
    });
}
