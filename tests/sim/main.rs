//! The simulator. `tests/suite/socket_behaviour.rs` holds its sockets to the kernel's.

#![cfg(not(unspool_loom))]

mod determinism;
mod disk;
mod disk_against_kernel;
mod files;
mod interleaving;
mod network;
mod planted_bugs;
mod saved_schedules;
mod searching;
mod signals;
mod stdio;

use std::process::{Command, Output};
use std::time::Duration;

const MS: Duration = Duration::from_millis(1);
const HOUR: Duration = Duration::from_secs(3600);

/// Runs the calling test alone in another process, with one variable set.
fn this_test_again(variable: &str, value: &str) -> Output {
    let name = std::thread::current().name().unwrap().to_owned();
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.args(["--exact", &name, "--nocapture"]).env(variable, value).output().unwrap()
}
