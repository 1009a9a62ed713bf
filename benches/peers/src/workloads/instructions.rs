//! The user-space instructions for a request to the fixed-reply servers, counted by callgrind.
//!
//! Unlike CPU time, the count hardly depends on the machine. It includes accepting the connections.

use crate::child::Child;
use crate::model::{Better, Case, Contestant, Figures, Needs, Scale, Workload};
use crate::{servers, wrk};
use anyhow::{Context, Result, ensure};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;

const CONNECTIONS: usize = 100;
/// Set in a child that has started itself again under callgrind.
const IS_COUNTED: &str = "PEERS_UNDER_CALLGRIND";

pub fn workload(scale: Scale) -> Workload {
    let contestants = servers::default_tokio_and_floor().into_iter().map(counted).collect();
    let needs = Needs { cpus: 2, wrk: true, valgrind: true, ..Needs::default() };
    let case = Case::new(format!("{CONNECTIONS} connections"), contestants)
        .needing(needs)
        .observed_by(move |server| count(server, scale.pick(4, 1)));
    Workload {
        name: "instructions",
        title: "User-space instructions of a one-core server with a fixed reply",
        columns: &["instructions a request"],
        better: Better::Lower,
        rounds: 3,
        cases: vec![case],
    }
}

fn counted(Contestant { name, side, main }: Contestant) -> Contestant {
    Contestant::new(&name, side, || {
        if std::env::var_os(IS_COUNTED).is_some() {
            start_counting();
            return main();
        }
        let failure = Command::new("valgrind")
            .args(["--quiet", "--tool=callgrind", "--zero-before=*start_counting*"])
            .arg(format!("--callgrind-out-file={}", profile(std::process::id())?.display()))
            .arg(std::env::current_exe()?)
            .args(std::env::args_os().skip(1))
            .env(IS_COUNTED, "1")
            .exec();
        Err(failure).context("cannot start valgrind")
    })
}

/// callgrind forgets what has run before this call.
#[inline(never)]
fn start_counting() {
    std::hint::black_box(IS_COUNTED);
}

fn profile(process_id: u32) -> Result<PathBuf> {
    Ok(std::env::current_exe()?.with_file_name(format!("callgrind.{process_id}")))
}

fn count(server: &mut Child, seconds: u32) -> Result<Figures> {
    let address = servers::await_ready(server)?;
    let summary = wrk::run(address, wrk::Requests::For("/"), CONNECTIONS, seconds)?;
    server.terminate()?;
    let path = profile(server.id())?;
    let text = std::fs::read_to_string(&path).context("callgrind left no profile")?;
    std::fs::remove_file(&path)?;
    ensure!(summary.errors == 0.0, "{} requests failed", summary.errors);
    let total = text.lines().find_map(|line| line.strip_prefix("totals: "));
    Ok(vec![total.context("the profile has no total")?.trim().parse::<f64>()? / summary.requests])
}
