//! Searches, failures and schedules.

use crate::{HOUR, this_test_again};
use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};
use unspool::schedulers::sim::{self, FailureKind, Schedule, Search, Simulation};
use unspool::time::sleep;
use unspool::{fork, yield_now};

#[test]
fn an_exhaustive_search_tries_each_run_within_its_bound_once() {
    let count = |bound, max_runs| {
        let seen = Arc::new(Mutex::new(BTreeSet::new()));
        let program = || {
            let seen = seen.clone();
            async move { seen.lock().unwrap().extend([[3, 3, 3].map(sim::random)]) }
        };
        let coverage =
            Simulation::new(0).search(Search::exhaustive(bound, max_runs), program).unwrap();
        assert_eq!(seen.lock().unwrap().len() as u64, coverage.runs());
        (coverage.runs(), coverage.is_complete())
    };
    assert_eq!(
        [0, 1, 2, 3, 99].map(|bound| count(bound, 27)),
        [1, 7, 19, 27, 27].map(|runs| (runs, true))
    );
    assert_eq!(count(3, 26), (26, false));
}

#[test]
fn pct_finds_a_thread_that_has_to_stay_behind_where_random_choice_does_not() {
    async fn program() {
        let flag = Arc::new(unspool::sync::Mutex::new(false));
        let theirs = flag.clone();
        fork(async move { *theirs.lock().await = true }).await;
        for _ in 0..40 {
            drop(flag.lock().await);
        }
        assert!(*flag.lock().await);
    }
    let simulation = Simulation::new(0);
    assert!(simulation.search(Search::random(200), program).is_ok());
    assert!(simulation.search(Search::pct(1, 20), program).is_err());
}

#[test]
fn a_thread_that_spins_starves_no_other_under_any_search() {
    let program = || async {
        let child = fork(sleep(crate::MS / 10)).await;
        while !child.is_finished() {
            yield_now().await;
        }
    };
    for search in [Search::random(20), Search::pct(2, 20), Search::exhaustive(1, 50)] {
        Simulation::new(0).max_steps(10_000).check(search, program);
    }
}

#[test]
fn an_endless_run_and_a_panic_that_nobody_joins_are_failures() {
    let simulation = Simulation::new(0).max_steps(1000);
    let endless = simulation
        .try_run::<_>(async {
            loop {
                sleep(HOUR).await
            }
        })
        .unwrap_err();
    assert!(
        endless.kind() == FailureKind::TooLong && endless.message().contains("threads: 1"),
        "{endless}"
    );
    let unjoined = simulation.try_run(async {
        fork(async { panic!("in the background") }).await;
        sleep(HOUR).await;
    });
    assert!(unjoined.unwrap_err().message().contains("in the background"));
}

#[test]
fn a_failure_is_replayed_by_the_variable_that_it_names() {
    let program = || async {
        let number = sim::random(1000);
        println!("<{number}>");
        assert!(number < 990);
    };
    if std::env::var_os("UNSPOOL_SIM_REPLAY").is_some() {
        return Simulation::new(0).check(Search::random(0), program);
    }
    let report =
        Simulation::new(0).search(Search::random(10_000), program).unwrap_err().to_string();
    let schedules = report.lines().filter_map(|line| line.split_once("UNSPOOL_SIM_REPLAY="));
    let outputs =
        Vec::from_iter(schedules.map(|(_, it)| this_test_again("UNSPOOL_SIM_REPLAY", it)));
    assert_eq!(outputs.len(), 2, "{report}");
    for output in outputs {
        let printed = String::from_utf8(output.stdout).unwrap();
        assert!(!output.status.success() && printed.matches("<99").count() == 1, "{printed}");
    }
}

/// Every version that has been released stays here.
#[test]
fn saved_schedules_of_version_1_open_and_mean_what_they_did() {
    let samples = [
        ("v1-random-7", [389, 16, 900]),
        ("v1-pct-7-3-50", [900, 582, 452]),
        ("v1-list", [0, 0, 0]),
        ("v1-list-0x5-2x4000", [5, 0, 999]),
    ];
    for (text, numbers) in samples {
        let schedule: Schedule = text.parse().unwrap();
        assert_eq!(schedule.to_string(), text);
        assert_eq!(
            Simulation::new(0).replay(&schedule, async { [1000; 3].map(sim::random) }).unwrap(),
            numbers
        );
    }
}

#[test]
fn other_text_is_refused_with_a_reason() {
    let error = |text: &str| text.parse::<Schedule>().unwrap_err().to_string();
    assert!(error("v2-random-7").contains("later release"));
    for text in [
        "",
        "7",
        "v0-list",
        "v1",
        "v1-random",
        "v1-random--1",
        "v1-list-3x1-3x2",
        "v1-pct-1-99999999-1",
    ] {
        assert!(error(text).contains("is not a schedule"), "{text}");
    }
}
