//! What several tests need.

use crate::lab_capnp::lab::Client;
use capnp::Result;
use std::time::Duration;
use unspool::Runtime;
use unspool::process::Command;
use unspool::time::timeout;
use unspool_services::{Options, pinned};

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
