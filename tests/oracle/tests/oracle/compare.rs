//! Compares a host with the oracle, and reports where they part.

use crate::generate::generate;
use crate::host::{Host, Stop};
use crate::outcome::Outcome;
use crate::program::Program;
use crate::settings;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

/// The patience while a failure is narrowed down. The test has failed by then whatever is found.
const NARROWING_PATIENCE: Duration = Duration::from_secs(2);

struct Failure {
    program: Arc<Program>,
    kind: String,
    details: String,
}

pub fn agrees_with_oracle(host: Host) {
    if !host.is_available() {
        return;
    }
    let mut seeds_by_kind = BTreeMap::<String, Vec<u64>>::new();
    for seed in settings::seeds() {
        let Some(whole) = compare(host, &generate(seed), seed, settings::patience()) else {
            continue;
        };
        println!("seed {seed} on {host:?}: {whole}");
        let part = narrow(host, &whole.program, seed);
        part.iter().for_each(|part| println!("this part of seed {seed} fails alone: {part}"));
        assert!(settings::keeps_going(), "{host:?} fails: rerun with {}={seed}", settings::SEED);

        let Failure { program, kind, .. } = part.unwrap_or(whole);
        let op: String =
            format!("{:?}", program.op).chars().take_while(char::is_ascii_alphabetic).collect();
        seeds_by_kind.entry(format!("{op}: {kind}")).or_default().push(seed);
    }
    let (failed, all) = (seeds_by_kind.values().flatten().count(), settings::seeds().count());
    let lines = seeds_by_kind.iter().map(|(kind, seeds)| format!("\n  {kind}, seeds {seeds:?}"));
    assert!(failed == 0, "{host:?} fails {failed} of {all} seeds:{}", String::from_iter(lines));
}

fn compare(host: Host, program: &Arc<Program>, seed: u64, patience: Duration) -> Option<Failure> {
    let expected = expected(program, seed);
    let (outcome, stop) = host.run(program, seed, patience);
    let (kind, message) = match stop {
        None if outcome == *expected => return None,
        None => ("another outcome".into(), String::new()),
        Some(Stop::Hang) => ("a hang".into(), format!("no end after {patience:?}\n")),
        Some(Stop::Panic(message)) => ("a panic".into(), message + "\n"),
        Some(Stop::Simulation(failure)) => {
            (format!("{:?} in the simulation", failure.kind()), format!("{}\n", failure.message()))
        }
    };
    let details = message + &outcome.difference_from(&expected);
    Some(Failure { program: Arc::clone(program), kind, details })
}

/// The deepest subtree that fails as a program of its own, if any does.
fn narrow(host: Host, program: &Program, seed: u64) -> Option<Failure> {
    // Leaves first, since a subtree that passes costs far less than one that hangs.
    program.children.iter().find_map(|child| {
        narrow(host, child, seed).or_else(|| compare(host, child, seed, NARROWING_PATIENCE))
    })
}

/// The oracle's outcome, which is computed once for all hosts.
fn expected(program: &Arc<Program>, seed: u64) -> Arc<Outcome> {
    type Slot = Arc<OnceLock<Arc<Outcome>>>;
    static KNOWN: Mutex<BTreeMap<(u64, u64), Slot>> = Mutex::new(BTreeMap::new());

    let slot = Arc::clone(KNOWN.lock().unwrap().entry((seed, program.id)).or_default());
    Arc::clone(slot.get_or_init(|| {
        let patience = settings::patience().max(Duration::from_secs(30));
        let (outcome, stop) = Host::TokioCurrentThread.run(program, seed, patience);
        assert!(stop.is_none(), "seed {seed} does not finish on the oracle:\n{program}");
        Arc::new(outcome)
    }))
}

impl std::fmt::Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}\n{}{}", self.kind, self.program, self.details)
    }
}
