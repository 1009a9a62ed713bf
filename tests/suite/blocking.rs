//! The blocking pool.

use crate::support::*;
use futures_util::future::join_all;
use std::collections::HashSet;
use std::pin::pin;
use std::sync::{Arc, Barrier, mpsc};
use unspool::{Runtime, blio, fork, yield_now};

fn with_pool_of(os_threads: usize) -> Runtime {
    Runtime::builder().workers(1).max_blocking_threads(os_threads).build().unwrap()
}

#[test]
fn the_pool_grows_to_its_limit_and_no_further() {
    // Each job needs three others to run at the same time.
    let together = Arc::new(Barrier::new(4));
    let jobs = (0..40).map(move |_| {
        let together = together.clone();
        blio(move || (together.wait(), std::thread::current().id()).1)
    });
    let os_threads = HashSet::<_>::from_iter(must_end(|| with_pool_of(4).run(join_all(jobs))));
    assert_eq!(os_threads.len(), 4);
    assert!(!os_threads.contains(&std::thread::current().id()));
}

#[test]
fn the_pool_shrinks_when_idle_and_grows_again() {
    thread_local!(static ON_EXIT: std::cell::Cell<Option<mpsc::Sender<()>>> = Default::default());
    let runtime = Runtime::builder().workers(1).blocking_keep_alive(MS).build().unwrap();
    for _ in 0..3 {
        let (alive, ended) = mpsc::channel();
        runtime.run(blio(|| ON_EXIT.set(Some(alive))));
        assert!(must_end(|| ended.recv()).is_err());
    }
}

#[test]
fn no_job_is_lost_while_os_threads_come_and_go() {
    let runtime =
        Runtime::builder().blocking_keep_alive(std::time::Duration::ZERO).build().unwrap();
    let main = async {
        for n in 0..2000 {
            assert_eq!(blio(move || n).await, n);
        }
    };
    must_end(|| runtime.run(main));
}

#[test]
fn a_panic_in_a_job_continues_in_its_thread() {
    with_pool_of(1).run(async {
        let error = fork(blio(|| panic!("in the job"))).await.join().await.err().unwrap();
        assert_eq!(error.to_string(), "the thread panicked: \"in the job\"");
        assert_eq!(blio(|| 1).await, 1);
    });
}

#[test]
fn abandoned_jobs_are_skipped_and_do_not_pile_up_behind_a_stuck_one() {
    let main = async {
        let (release, stuck) = mpsc::channel::<()>();
        let first = fork(blio(move || stuck.recv().is_err())).await;
        let wanted = fork(blio(|| "kept")).await;
        yield_now().await;
        let (runs, drops) = (Counter::default(), Counter::default());
        for submitted in 0..10_000 {
            let (runs, held) = (runs.clone(), drops.on_drop());
            let mut job = pin!(blio(move || (runs.add(), held)));
            start(&mut job).await;
            yield_now().await;
            assert!(submitted - drops.get() <= 1024);
        }
        drop(release);
        assert!(first.join().await.unwrap());
        assert_eq!(wanted.join().await.unwrap(), "kept");
        blio(|| ()).await;
        assert_eq!((runs.get(), drops.get()), (0, 10_000));
    };
    must_end(|| with_pool_of(1).run(main));
}
