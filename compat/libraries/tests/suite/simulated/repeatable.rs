//! A seed gives one trace in any process: the same nodes at the same times, and the same bytes.

use super::pairs::{self, lossy};
use std::collections::{BTreeMap, BTreeSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::process::Command;

/// Set for a child process, to the order in which it is to run the seeds.
const ORDER: &str = "TEST_SEED_ORDER";

/// Runs the calling test again in two processes. They take the seeds in opposite orders, so that
/// whatever a run leaves behind for the next shows too.
fn compare_processes<F>(seeds: u64, program: fn() -> F)
where
    F: Future<Output = ()> + Send + 'static,
{
    if let Ok(order) = std::env::var(ORDER) {
        for seed in (0..seeds).map(|turn| if order == "up" { turn } else { seeds - 1 - turn }) {
            let (nodes, mut hasher) = (lossy(seed).nodes(program()).unwrap(), DefaultHasher::new());
            format!("{nodes:?}").hash(&mut hasher);
            println!("\ntrace {seed}: {} nodes, {:x}", nodes.len(), hasher.finish());
        }
        return;
    }
    let test = std::thread::current().name().expect("a test's OS thread has its name").to_owned();
    let [up, down] = std::thread::scope(|scope| {
        let test = test.as_str();
        ["up", "down"]
            .map(|order| scope.spawn(move || traces(test, order)))
            .map(|it| it.join().unwrap())
    });
    assert_eq!([up.len(), down.len()], [seeds as usize; 2]);
    let differing: Vec<_> = up.iter().zip(&down).filter(|(up, down)| up != down).collect();
    assert!(differing.is_empty(), "{} seeds differ, first {:?}", differing.len(), differing[0]);
    assert_eq!(BTreeSet::from_iter(up.values()).len(), up.len(), "two seeds gave one trace");
}

/// By seed.
fn traces(test: &str, order: &str) -> BTreeMap<String, String> {
    let mut command = Command::new(std::env::current_exe().unwrap());
    let output = command.args([test, "--exact", "--nocapture"]).env(ORDER, order).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let text = String::from_utf8(output.stdout).unwrap();
    let traces = text.lines().filter_map(|line| line.strip_prefix("trace ")?.split_once(": "));
    traces.map(|(seed, trace)| (seed.to_owned(), trace.to_owned())).collect()
}

#[test]
fn axum_and_reqwest() {
    compare_processes(1000, pairs::axum_and_reqwest);
}

#[test]
fn tonic() {
    compare_processes(200, pairs::tonic);
}

#[test]
fn tls() {
    compare_processes(30, pairs::tls);
}

#[test]
fn websockets() {
    compare_processes(30, pairs::websockets);
}
