//! Dumps and reports name the program's lines, and never the stand-in's.

use std::future::pending;
use std::sync::Arc;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::{Barrier, Mutex};
use tokio::task::{JoinSet, yield_now};
use tokio::unspool::schedulers::layers::{Inspector, Name};
use tokio::unspool::spawn_tagged;

fn inspected(mut builder: Builder) -> (Runtime, Inspector) {
    let inspector = Inspector::new();
    let shared = inspector.clone();
    builder.unspool(move |builder| {
        let inspector = shared.clone();
        builder.layer(move || inspector.layer())
    });
    (builder.build().unwrap(), inspector)
}

#[test]
fn a_dump_has_the_site_of_every_way_to_spawn() {
    for builder in [Builder::new_current_thread(), Builder::new_multi_thread()] {
        let (runtime, inspector) = inspected(builder);
        let started = Arc::new(Barrier::new(8));
        let task = || {
            let started = Arc::clone(&started);
            async move {
                started.wait().await;
                pending::<()>().await;
            }
        };
        let (mut set, first) = (JoinSet::new(), line!() + 1);
        runtime.spawn(task());
        runtime.handle().spawn(task());
        set.spawn_on(task(), runtime.handle());
        runtime.block_on(async { drop(tokio::spawn(task())) });
        runtime.block_on(async { drop(set.spawn(task())) });
        runtime.block_on(async { drop(runtime.spawn(task())) });
        runtime.block_on(async { drop(spawn_tagged(Name::new("named"), task())) });
        runtime.block_on(started.wait());

        let dump = inspector.dump();
        let sites = dump.threads().iter().filter_map(|thread| thread.fork_site());
        let mut sites: Vec<_> = sites.map(|site| (site.file(), site.line())).collect();
        sites.sort_unstable();
        assert_eq!(sites, Vec::from_iter((first..first + 7).map(|line| (file!(), line))), "{dump}");
        assert!(dump.threads().iter().any(|thread| thread.name() == Some("named")));
    }
}

#[test]
fn a_deadlock_names_the_lines_that_made_its_locks() {
    let (runtime, inspector) = inspected(Builder::new_current_thread());
    let (locks, line) = (Arc::new([Mutex::new(()), Mutex::new(())]), line!());
    let both_hold_one = Arc::new(Barrier::new(2));
    for first in [0, 1] {
        let (locks, both_hold_one) = (Arc::clone(&locks), Arc::clone(&both_hold_one));
        runtime.spawn(async move {
            let _held = locks[first].lock().await;
            both_hold_one.wait().await;
            drop(locks[1 - first].lock().await);
        });
    }
    runtime.block_on(async {
        for _ in 0..100 {
            yield_now().await;
        }
    });
    let report = inspector.deadlocks().first().expect("none was found").to_string();
    assert!(report.contains(&format!("{}:{line}", file!())), "{report}");
    assert!(!report.contains("src/"), "{report}");
}
