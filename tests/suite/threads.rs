//! Forking, joining, panics, handles, and the end of a run.

use crate::support::*;
use futures_channel::oneshot;
use std::future::pending;
use std::io::ErrorKind;
use std::rc::Rc;
use std::sync::mpsc;
use unspool::time::sleep;
use unspool::{Handle, Runtime, blio, fork, fork_local, yield_now};

struct PanicsOnDrop;

impl Drop for PanicsOnDrop {
    fn drop(&mut self) {
        panic!("in drop");
    }
}

#[test]
fn every_child_gives_its_value() {
    on_each_policy(|| async {
        let mut children = Vec::new();
        for n in 0..2000usize {
            let child = async move {
                for _ in 0..n % 5 {
                    yield_now().await;
                }
                n.to_string()
            };
            children.push(fork(child).await);
        }
        for (n, child) in children.into_iter().enumerate() {
            assert_eq!(child.join().await.unwrap(), n.to_string());
        }
    });
}

#[test]
fn a_detached_thread_runs_on_and_its_value_is_dropped() {
    on_each_policy(|| async {
        let drops = Counter::default();
        let value = drops.on_drop();
        drop(
            fork(async move {
                yield_now().await;
                value
            })
            .await,
        );
        yield_until(|| drops.get() == 1).await;

        let value = drops.on_drop();
        let finished = fork(async move { value }).await;
        yield_until(|| finished.is_finished()).await;
        assert_eq!(drops.get(), 1);
        drop(finished);
        assert_eq!(drops.get(), 2);
    });
}

#[test]
fn a_value_of_any_alignment_survives() {
    #[repr(align(256))]
    struct Wide(u8);
    on_each_policy(|| async {
        assert_eq!(fork(async { Wide(7) }).await.join().await.unwrap().0, 7);
        assert_eq!(fork_local(async { Wide(8) }).await.join().await.unwrap().0, 8);
    });
}

#[test]
fn a_panic_ends_its_own_thread_and_reaches_join() {
    on_each_policy(|| async {
        let drops = Counter::default();
        let held = drops.on_drop();
        let doomed = async move {
            let _held = held;
            yield_now().await;
            std::panic::panic_any(42u8)
        };
        let error = fork(doomed).await.join().await.err().unwrap();
        assert!(error.is_panic() && !error.is_cancelled());
        assert_eq!(error.try_into_panic().unwrap().downcast_ref(), Some(&42u8));
        assert_eq!(drops.get(), 1);

        let bomb = PanicsOnDrop;
        let finishes = std::future::poll_fn(move |_| std::task::Poll::Ready(size_of_val(&bomb)));
        let error = fork(finishes).await.join().await.unwrap_err();
        assert_eq!(error.to_string(), "the thread panicked: \"in drop\"");
    });
}

#[test]
fn exactly_the_panics_that_nobody_joins_are_reported() {
    let (report, reports) = mpsc::channel();
    let runtime = Runtime::builder()
        .workers(1)
        .on_unjoined_failure(move |error| report.send(error.to_string()).unwrap())
        .build();
    runtime.unwrap().run(async {
        fork(async { panic!("joined") }).await.join().await.unwrap_err();
        fork(async { panic!("detached") }).await;
        fork(async { PanicsOnDrop }).await;
        let late = fork(async { panic!("dropped\nlate") }).await;
        yield_until(|| late.is_finished()).await;
        drop(late);
        fork(pending::<()>()).await;
    });
    let expected = [r#""detached""#, r#""in drop""#, r#""dropped\nlate""#];
    assert_eq!(
        Vec::from_iter(reports),
        expected.map(|text| format!("the thread panicked: {text}"))
    );
}

#[test]
fn an_unjoined_panic_goes_to_standard_error_by_default() {
    let stderr = in_own_process(|| {
        one_worker().run(async {
            fork(async { panic!("lonely") }).await;
            yield_now().await;
        });
    });
    let report = "unspool: the thread panicked: \"lonely\", and nobody joined it";
    assert!(stderr.is_none_or(|stderr| stderr.contains(report)));
}

#[test]
fn a_panic_of_the_main_thread_comes_out_of_run_and_the_runtime_goes_on() {
    for runtime in policies(2) {
        assert_eq!(panic_message(|| runtime.run(async { panic!("main") })), "main");
        assert_eq!(
            runtime.run(async {
                sleep(MS).await;
                1
            }),
            1
        );
    }
}

#[test]
fn run_drops_every_thread_that_is_left() {
    for runtime in policies(1).into_iter().chain(policies(2)) {
        let (started, drops) = (Counter::default(), Counter::default());
        let counters = (started.clone(), drops.clone());
        let (handles, _release_jobs) = runtime.run(async move {
            let (release, blocked) = crossbeam_channel::bounded::<()>(0);
            let mut handles = Vec::new();
            for kind in 0..100 {
                let (started, held, blocked) =
                    (counters.0.clone(), counters.1.on_drop(), blocked.clone());
                let body = async move {
                    let _held = held;
                    let (stream, _peer) = connected().await;
                    started.add();
                    match kind % 5 {
                        0 => yield_until(|| false).await,
                        1 => sleep(HOUR).await,
                        2 => drop(stream.receive().await),
                        3 => drop(blio(move || blocked.recv().is_ok()).await),
                        _ => pending().await,
                    }
                };
                handles.push(if kind < 50 { fork(body).await } else { fork_local(body).await });
            }
            yield_until(|| counters.0.get() == 100).await;
            (handles, release)
        });
        assert_eq!(drops.get(), 100);
        assert!(
            handles.into_iter().all(|handle| handle.join_blocking().unwrap_err().is_cancelled())
        );
    }
}

#[test]
fn a_long_chain_of_waiting_threads_is_dropped_without_the_stack() {
    let drops = Counter::default();
    let counter = drops.clone();
    one_worker().run(async move {
        let mut previous = fork(pending::<()>()).await;
        for _ in 0..200_000 {
            let held = counter.on_drop();
            previous = fork(async move { drop((previous.join().await, held)) }).await;
        }
        yield_now().await;
    });
    assert_eq!(drops.get(), 200_000);
}

#[test]
fn local_threads_stay_on_their_worker() {
    on_each_policy(|| async {
        let mut threads = Vec::new();
        for n in 0..64 {
            let parent = async move {
                sleep(MS * (n % 3)).await;
                let local = fork_local(async {
                    let home = Rc::new(std::thread::current().id());
                    for round in 0..200 {
                        match round % 50 {
                            0 => blio(|| ()).await,
                            1 => fork(yield_now()).await.join().await.unwrap(),
                            _ => yield_now().await,
                        }
                        assert_eq!(*home, std::thread::current().id());
                    }
                });
                // The parent may move before the fork reaches a worker.
                yield_now().await;
                local.await.join().await.unwrap();
            };
            threads.push(fork(parent).await);
        }
        for thread in threads {
            thread.join().await.unwrap();
        }
    });
}

#[test]
fn a_handle_starts_threads_before_during_and_after_a_run() {
    let runtime = Runtime::builder().workers(2).build().unwrap();
    let handle = runtime.handle();
    assert!(Handle::current().is_none());

    let early = handle.fork(async { 1 });
    assert!(!early.is_finished());
    assert_eq!(runtime.run(early.join()).unwrap(), 1);

    let (done, finished) = oneshot::channel();
    let outsider = handle.clone();
    std::thread::spawn(move || {
        let threads: Vec<_> = (0..100).map(|n| outsider.fork(async move { n })).collect();
        done.send(threads.into_iter().map(|t| t.join_blocking().unwrap()).sum::<u32>())
    });
    assert_eq!(must_end(|| runtime.run(finished)), Ok(4950));
    let from_inside = async { Handle::current().unwrap().fork(async { 2 }).join().await };
    assert_eq!(runtime.run(from_inside).unwrap(), 2);

    let never_run = handle.fork(async {});
    drop(runtime);
    assert!(never_run.join_blocking().unwrap_err().is_cancelled());
    assert!(handle.fork(async {}).join_blocking().unwrap_err().is_cancelled());
}

#[test]
fn running_a_runtime_inside_itself_panics_clearly() {
    let runtime = std::sync::Arc::new(one_worker());
    let inner = runtime.clone();
    let message = panic_message(|| runtime.run(async move { inner.run(async {}) }));
    assert!(message.contains("one of that runtime's own threads"), "{message}");
}

#[test]
fn settings_out_of_range_are_refused_by_name() {
    let refusal = |builder: unspool::schedulers::Builder| {
        let error = builder.build().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidInput);
        error.to_string()
    };
    assert_eq!(
        refusal(Runtime::builder().workers(0)),
        "a runtime needs from 1 to 4096 workers, not 0"
    );
    assert!(refusal(Runtime::builder().workers(usize::MAX)).contains("workers"));
    assert!(refusal(Runtime::builder().max_blocking_threads(0)).contains("blocking pool"));
    assert!(refusal(Runtime::builder().ring_entries(0)).contains("entries must be a power of two"));
    assert!(refusal(Runtime::builder().ring_buffers(3)).contains("buffers must be a power of two"));
}
