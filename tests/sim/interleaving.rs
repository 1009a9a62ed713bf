//! The simulator finds the races that a runtime has, and fails no program that a runtime runs.

use crate::MS;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use unspool::net::{TcpListener, TcpStream};
use unspool::schedulers::sim::{self, FailureKind, Search, Simulation};
use unspool::sync::Mutex;
use unspool::time::sleep;
use unspool::{blio, fork, yield_now};

fn simulation() -> Simulation {
    Simulation::new(0).max_steps(20_000)
}

#[test]
fn an_answer_can_come_between_a_write_and_the_next_lock() {
    let program = || async {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let near = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
        let (far, _) = listener.accept().await.unwrap();
        let is_expected = Arc::new(Mutex::new(false));
        let seen = Arc::clone(&is_expected);
        let reader = fork(async move {
            far.receive().await.unwrap();
            assert!(*seen.lock().await, "unexpected");
        })
        .await;
        near.write_all(b"x").await.unwrap();
        *is_expected.lock().await = true;
        reader.join().await.unwrap();
    };
    for search in [Search::random(300), Search::pct(3, 300), Search::exhaustive(3, 2000)] {
        assert!(simulation().search(search, program).unwrap_err().message().contains("unexpected"));
    }
}

#[test]
fn a_timer_overtakes_a_thread_that_stalls() {
    let program = || async {
        let stage = Arc::new(Mutex::new(0));
        let shared = Arc::clone(&stage);
        fork(async move {
            *shared.lock().await = 1;
            *shared.lock().await = 2;
        })
        .await;
        sleep(MS).await;
        assert_eq!(*stage.lock().await, 2);
    };
    simulation().check(Search::random(50), program);
    simulation().stalls(0.2, MS * 5).search(Search::random(50), program).unwrap_err();
}

#[test]
fn a_branch_that_is_always_ready_starves_no_other() {
    simulation().check(Search::random(2), || async {
        let is_done = Mutex::new(false);
        let spin = async {
            while !*is_done.lock().await {
                yield_now().await;
            }
        };
        let finish = async {
            yield_now().await;
            *is_done.lock().await = true;
        };
        unspool::future::join(spin, finish).await;
    });
}

#[test]
fn a_thread_that_keeps_waking_starves_no_other_under_pct() {
    simulation().check(Search::pct(1, 20), || async {
        let is_done = Arc::new(AtomicBool::new(false));
        let shared = Arc::clone(&is_done);
        fork(async move { shared.store(true, Relaxed) }).await;
        while !is_done.load(Relaxed) {
            blio(|| ()).await;
        }
    });
}

#[test]
fn a_guard_may_be_handed_on_when_cycles_are_not_looked_for() {
    static LOCK: Mutex<()> = Mutex::new(());
    simulation().find_lock_cycles(false).check(Search::random(3), || async {
        let guard = LOCK.lock().await;
        fork(async move {
            for _ in 0..300 {
                sleep(MS).await;
            }
            drop(guard);
        })
        .await;
        drop(LOCK.lock().await);
    });
}

#[test]
fn a_panic_is_a_failure_though_a_parked_thread_holds_its_handle() {
    let failure = simulation().try_run(async {
        fork(async {
            let _handle = fork(async { assert_eq!(1, sim::random(1), "planted") }).await;
            std::future::pending::<()>().await;
        })
        .await;
        sleep(MS).await;
    });
    assert!(failure.unwrap_err().message().contains("planted"));
}

#[test]
fn searches_end_whatever_is_drawn() {
    let draws_until_it_differs = || async {
        let first = sim::random(3);
        while sim::random(3) == first {}
        panic!("planted");
    };
    let kind = |search| simulation().search(search, draws_until_it_differs).unwrap_err().kind();
    assert_eq!(kind(Search::random(3)), FailureKind::Panic);
    assert_eq!(kind(Search::exhaustive(1, 3)), FailureKind::TooLong);

    let wide = || async { _ = sim::random(usize::MAX) };
    assert_eq!(simulation().search(Search::exhaustive(1, 3), wide).unwrap().runs(), 3);
}
