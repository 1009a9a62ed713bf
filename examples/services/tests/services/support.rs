//! What several tests need.

use crate::lab::{Lab, Log};
use crate::lab_capnp::lab::Client;
use crate::lab_capnp::{counter, sink};
use capnp::Result;
use capnp::capability::FromClientHook;
use std::time::Duration;
use unspool::Runtime;
use unspool::net::UnixStream;
use unspool::process::Command;
use unspool::schedulers::sim::{Search, Simulation};
use unspool::time::{sleep, timeout};
use unspool::{JoinHandle, fork_local};
use unspool_services::{Connection, Options, connect, new_client, pinned, serve};

pub const FIXTURE: &str = env!("CARGO_BIN_EXE_services-fixture");

/// Runs a test on two workers, and fails it if it hangs.
pub fn run<F: Future<Output = ()> + 'static>(test: impl FnOnce() -> F + Send + 'static) {
    let runtime = Runtime::builder().workers(2).build().unwrap();
    runtime.run(async { timeout(Duration::from_secs(60), pinned(test)).await.expect("it hangs") });
}

pub fn quiet() -> Options {
    Options::new().forward_stderr(false)
}

/// A shell script, in which `$0` is the fixture.
pub fn shell(script: &str) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", script, FIXTURE]);
    command
}

pub async fn echo(lab: &Client, data: &[u8]) -> Result<Vec<u8>> {
    let mut request = lab.echo_request();
    request.get().set_data(data);
    Ok(request.send().promise.await?.get()?.get_data()?.to_vec())
}

#[track_caller]
pub fn assert_fails<T, E: std::fmt::Display>(result: std::result::Result<T, E>, cause: &str) {
    let Err(error) = result else { panic!("it succeeded, and should have said {cause:?}") };
    assert!(error.to_string().contains(cause), "{cause:?} is not in: {error}");
}

/// Runs a test in the simulator, under so many orders of its threads.
pub fn simulate<F: Future<Output = ()> + 'static>(runs: u64, test: fn() -> F) {
    let test = move || async move {
        timeout(Duration::from_secs(3600), pinned(test)).await.expect("it hangs");
    };
    Simulation::new(0).check(Search::random(runs), test);
}

/// In the simulator, time passes only when no thread can run.
pub async fn settle() {
    sleep(Duration::from_secs(1)).await;
}

/// A server and its client in this process, over a pair of sockets.
pub struct Pair {
    pub lab: Client,
    pub log: Log,
    pub connection: Connection,
    pub serving: JoinHandle<Result<()>>,
}

impl Pair {
    pub fn new(options: Options) -> Self {
        let log = Log::default();
        let lab: Client = new_client(Lab { log: log.clone(), ..Lab::default() });
        Self { log, ..Self::serving(lab, options) }
    }

    /// The `options` are the server's.
    pub fn serving(bootstrap: impl FromClientHook + 'static, options: Options) -> Self {
        let (near, serving) = serve_socket(bootstrap, options);
        let (reader, writer) = near.into_split();
        let (lab, connection) = connect(reader, writer, &Options::new());
        Self { lab, log: Log::default(), connection, serving }
    }
}

/// Serves on one of a pair of sockets, and returns the other.
pub fn serve_socket(
    bootstrap: impl FromClientHook + 'static,
    options: Options,
) -> (UnixStream, JoinHandle<Result<()>>) {
    let (near, far) = UnixStream::pair().unwrap();
    let (reader, writer) = far.into_split();
    (near, fork_local(async move { serve(bootstrap, reader, writer, &options).await }).now())
}

pub fn counter(lab: &Client, start: u64, delay_millis: u32) -> counter::Client {
    let mut request = lab.counter_request();
    request.get().set_start(start);
    request.get().set_delay_millis(delay_millis);
    request.send().pipeline.get_counter()
}

/// Makes so many dependent calls, and waits only for one more.
pub async fn count_up(mut counter: counter::Client, steps: u32) -> Result<u64> {
    for _ in 0..steps {
        counter = counter.next_request().send().pipeline.get_counter();
    }
    let value = counter.value_request().send().promise;
    drop(counter);
    Ok(value.await?.get()?.get_value())
}

pub fn sink(lab: &Client, delay_millis: u32, fail_at: u64) -> sink::Client {
    let mut request = lab.sink_request();
    request.get().set_delay_millis(delay_millis);
    request.get().set_fail_at(fail_at);
    request.send().pipeline.get_sink()
}

pub async fn keep(keeper: &Client, lab: &Client) -> Result<()> {
    let mut request = keeper.keep_request();
    request.get().set_lab(lab.clone());
    request.send().promise.await.map(drop)
}

/// The log of a server in another process, once it has so many lines.
pub async fn remote_log(lab: &Client, lines: u32) -> Vec<String> {
    let mut request = lab.log_request();
    request.get().set_lines(lines);
    let response = request.send().promise.await.unwrap();
    let lines = response.get().unwrap().get_lines().unwrap();
    lines.iter().map(|line| line.unwrap().to_string().unwrap()).collect()
}

/// The server's process, and the name of the call's thread.
pub async fn whoami(lab: &Client) -> Result<(u32, String)> {
    let response = lab.whoami_request().send().promise.await?;
    Ok((response.get()?.get_process(), response.get()?.get_thread()?.to_string()?))
}

pub fn fixture(arguments: &[&str]) -> Command {
    let mut command = Command::new(FIXTURE);
    command.args(arguments);
    command
}

/// Checks a log in which one call to `hang` has been cancelled.
#[track_caller]
pub fn assert_cleaned_up(mut lines: Vec<String>) {
    lines.sort();
    assert_eq!(lines, ["call cleaned up", "fork cleaned up", "hanging"]);
}
