//! Measures `unspool-copy` against its targets.

mod delay;
mod remote;
mod rig;
mod slow_fs;
#[path = "../../peers/src/stolen_time.rs"]
mod stolen_time;
mod targets;
mod transport;
mod tree;

use anyhow::{Result, bail, ensure};
use rig::Rig;
use std::path::{Path, PathBuf};
use std::process::Command;
use stolen_time::Ticks;
use targets::Outcome;

const USAGE: &str = "usage: copy-bench [--quick] [peers] [adaptive] [local] [memory] \
     [remote-bytes] [remote-time] [remote-memory] [--baseline=COPIER]";

const BASELINE: &str = "--baseline=";

type Target = fn(&Rig, bool) -> Result<Outcome>;

const TARGETS: [(&str, Target); 7] = [
    ("peers", targets::peers),
    ("adaptive", targets::adaptive),
    ("local", targets::local),
    ("memory", targets::memory),
    ("remote-bytes", remote::bytes),
    ("remote-time", remote::time),
    ("remote-memory", remote::memory),
];

fn main() -> Result<()> {
    let words: Vec<_> = std::env::args().skip(1).collect();
    if words.first().is_some_and(|word| word == transport::FLAG) {
        std::process::exit(transport::run(&words[1..])?);
    }
    let (baselines, words): (Vec<_>, Vec<_>) =
        words.into_iter().partition(|word| word.starts_with(BASELINE));
    let baseline = baselines.last().map(|word| PathBuf::from(&word[BASELINE.len()..]));
    let (flags, names): (Vec<_>, Vec<_>) = words.into_iter().partition(|word| word == "--quick");
    if !names.iter().all(|word| TARGETS.iter().any(|(name, _)| name == word)) {
        bail!(USAGE);
    }
    let is_quick = !flags.is_empty();
    let rig = Rig::new(build_copier()?, baseline)?;
    if is_quick {
        println!("A quick run only shows that each measurement works.");
    }
    let is_all = names.is_empty() && rig.baseline.is_none();
    let chosen = TARGETS.into_iter().filter(|it| is_all || names.iter().any(|word| word == it.0));
    let beside = rig.baseline.as_ref().map(|_| ("baseline", targets::baseline as Target));
    for (name, target) in chosen.chain(beside) {
        eprintln!("measuring {name}");
        let start = Ticks::now()?;
        if target(&rig, is_quick)? == Outcome::Measured {
            println!("\n{}", Ticks::now()?.describe_since(start));
        }
    }
    Ok(())
}

/// Builds it with this program's profile, in the library's workspace.
fn build_copier() -> Result<PathBuf> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let (profile, folder) =
        if cfg!(debug_assertions) { ("dev", "debug") } else { ("release", "release") };
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["build", "-q", "-p", "unspool-copy", "--profile", profile]);
    cargo.args(["--target-dir", "target"]).current_dir(&root);
    ensure!(cargo.status()?.success(), "unspool-copy could not be built");
    Ok(root.join("target").join(folder).join("unspool-copy"))
}
