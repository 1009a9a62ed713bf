//! The program that the tests start as a child. Each mode is a function here.

mod lab;
#[allow(clippy::all, dead_code)]
mod lab_capnp {
    include!("../../schemas/generated/lab_capnp.rs");
}

use capnp::Result;
use lab::Lab;
use lab_capnp::lab::Client;
use std::time::Duration;
use unspool::net::UnixListener;
use unspool::process::Command;
use unspool::schedulers::layers::{Inspector, Recorder};
use unspool::{Runtime, fork_local};
use unspool_services::{
    HandOff, Options, Server, connect_unix, new_client, pinned, serve_stdio, spawn,
};

fn main() -> Result<()> {
    let words: Vec<String> = std::env::args().skip(1).collect();
    let layers = (Inspector::new(), Recorder::new(1000));
    let (inspector, recorder) = layers.clone();
    let is_inspected = words == ["inspected"];
    let main = pinned(move || async move {
        let lab = Lab { layers: Some(layers), ..Lab::default() };
        match Vec::from_iter(words.iter().map(String::as_str))[..] {
            [] | ["inspected"] => serve(new_client(lab), Duration::from_secs(30)).await,
            ["impatient"] => serve(new_client(lab), Duration::from_millis(100)).await,
            ["listen", path] => listen(lab, path).await,
            ["introduce", receiver, owner] => introduce(receiver, owner).await,
            ["parent", script] => parent(script).await,
            _ => panic!("unknown mode: {words:?}"),
        }
    });
    let runtime = Runtime::builder().workers(2);
    if is_inspected {
        runtime.layer(move || inspector.layer()).layer(move || recorder.layer()).build()?.run(main)
    } else {
        runtime.build()?.run(main)
    }
}

async fn serve(lab: Client, grace: Duration) -> Result<()> {
    serve_stdio(lab, &Options::new().grace(grace)).await
}

/// Serves on a socket as well, and offers the object for hand-off.
async fn listen(lab: Lab, path: &str) -> Result<()> {
    let claims = UnixListener::bind(format!("{path}.claims")).await?;
    let lab: Client = HandOff::listen(claims, &Options::new())?.offer(lab);
    let shared = lab.clone();
    fork_local(Server::new(move || shared.clone()).serve_unix(UnixListener::bind(path).await?))
        .await;
    serve(lab, Duration::from_secs(30)).await
}

/// Gives one service the other's object, and stays until it is stopped.
async fn introduce(receiver: &str, owner: &str) -> Result<()> {
    let (receiver, _) = connect_unix::<Client>(receiver, &Options::new()).await?;
    let (owner, _) = connect_unix::<Client>(owner, &Options::new()).await?;
    let mut request = receiver.keep_request();
    request.get().set_lab(owner);
    request.send().promise.await?;
    serve(new_client(Lab::default()), Duration::from_secs(30)).await
}

/// Starts a shell script as a child of its own, and waits to be killed.
async fn parent(script: &str) -> Result<()> {
    let mut command = Command::new("sh");
    command.args(["-c", script]);
    let (_lab, _child) = spawn::<Client>(command, &Options::new())?;
    std::future::pending().await
}
