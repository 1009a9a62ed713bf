//! What only a remote copy can do or suffer. `push` and `pull` run all the other tests remotely.

mod differences;
mod faults;
mod lying_receiver;
mod lying_sender;
mod mock;
mod ssh;

use crate::support::{COPIER, Outcome, Sandbox};
use std::fs;

/// The folders of a push, and of a pull.
const WAYS: [&str; 2] = ["src far:dst", "far:src dst"];

/// A transport that runs the remote command here, and keeps what crosses in `up` and `down`.
const TAPPED: &str = r#"tee up | sh -c "$*" | tee down"#;

impl Sandbox {
    /// Copies through a shell script, whose arguments are the remote command.
    fn through(&self, transport: &str, words: &str) -> Outcome {
        fs::write(self.at("rsh"), format!("shift\n{transport}\n")).unwrap();
        Outcome::of(self.command(COPIER, words).arg("/RSH:sh rsh"))
    }

    fn bytes_on_the_link(&self) -> u64 {
        ["up", "down"].map(|file| self.at(file).metadata().unwrap().len()).iter().sum()
    }

    #[track_caller]
    fn assert_is_copy(&self, name: &str) {
        Outcome::of(&mut self.command("cmp", &format!("src/{name} dst/{name}"))).exits(0);
    }
}

fn noise(seed: u64, size: usize) -> Vec<u8> {
    let mut bytes = vec![0; size];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}
