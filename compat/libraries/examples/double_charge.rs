//! Finds a retry that charges twice, replays it, draws it, and checks the mended program.
//!
//! Usage: `double_charge [DIR]`. The picture goes there, or into the system's temporary folder.

use axum::extract::{Path, State};
use axum::routing::{MethodRouter, post};
use std::error::Error;
use std::fs::File;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;
use tokio::net::TcpListener;
use tokio::sync::Mutex;
use tokio::time::sleep;
use tokio::unspool::schedulers::layers::Recorder;
use unspool_sim::{self as sim, Link, Search};

/// The orders that have been charged.
type Ledger = Arc<Mutex<Vec<u32>>>;

async fn charge(State(ledger): State<Ledger>, Path(order): Path<u32>) {
    ledger.lock().await.push(order);
}

async fn charge_mended(State(ledger): State<Ledger>, Path(order): Path<u32>) {
    let mut ledger = ledger.lock().await;
    if !ledger.contains(&order) {
        ledger.push(order);
    }
}

async fn bank(charge: MethodRouter<Ledger>, ledger: Ledger) {
    let app = axum::Router::new().route("/charge/{order}", charge).with_state(ledger);
    axum::serve(TcpListener::bind("0.0.0.0:80").await.unwrap(), app).await.unwrap();
}

/// Takes a timeout to mean that nothing was charged.
async fn pay(order: u32) -> reqwest::Result<()> {
    let client = reqwest::Client::builder().no_proxy().tls_certs_only([]).build()?;
    loop {
        let request = client.post(format!("http://bank/charge/{order}"));
        match request.timeout(Duration::from_millis(500)).send().await {
            Err(error) if error.is_timeout() => continue,
            answer => return answer?.error_for_status().map(drop),
        }
    }
}

async fn one_order(charge: MethodRouter<Ledger>) {
    let ledger = Ledger::default();
    let theirs = Arc::clone(&ledger);
    sim::start_host("bank", move || bank(charge.clone(), Arc::clone(&theirs)));
    sleep(Duration::from_millis(1)).await; // Until it listens.
    pay(17).await.expect("the bank answers");
    assert_eq!(*ledger.lock().await, [17], "the order must be charged once");
}

fn main() -> Result<(), Box<dyn Error>> {
    #[allow(deprecated, reason = "ring builds much faster than the default provider")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let folder = std::env::args_os().nth(1).map_or_else(std::env::temp_dir, PathBuf::from);

    // A layer adds places where tasks can switch, so the search needs the same one as the replay.
    let recorder = Recorder::new(10_000);
    recorder.set_enabled(false);
    let theirs = recorder.clone();
    let simulation =
        sim::isolated(0).link(Link::new().segment_loss(0.05)).layer(move || theirs.layer());
    let search = || Search::random(1000);

    let failure = simulation.search(search(), || one_order(post(charge)));
    let failure = failure.err().ok_or("the double charge was not found")?;
    println!("{failure}\n");

    recorder.set_enabled(true);
    match simulation.replay(failure.schedule(), one_order(post(charge))) {
        Err(again) if again.last_nodes() == failure.last_nodes() => println!("It replays exactly."),
        other => return Err(format!("the replay went another way: {other:?}").into()),
    }
    recorder.set_enabled(false);
    let picture = folder.join("double_charge.svg");
    let drawn = File::create(&picture).and_then(|file| recorder.recording().write_svg(file));
    drawn.map_err(|error| format!("cannot write {}: {error}", picture.display()))?;
    println!("It is drawn in {}.", picture.display());

    let coverage = simulation.search(search(), || one_order(post(charge_mended)))?;
    println!("The mended program passes all {} runs.", coverage.runs());
    Ok(())
}
