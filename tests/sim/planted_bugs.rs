//! Each bug is found by each kind of search and replays, and each mended program passes.

use crate::MS;
use std::collections::BTreeSet;
use std::sync::Arc;
use unspool::net::{TcpListener, TcpStream};
use unspool::schedulers::sim::{self, Failure, FailureKind, Link, Search, Simulation};
use unspool::sync::{Condvar, Mutex};
use unspool::time::sleep;
use unspool::{JoinHandle, fork};

fn hunt<F: Future<Output = ()> + Send + 'static>(
    simulation: &Simulation,
    program: fn(bool) -> F,
) -> Failure {
    let searches = [Search::random(300), Search::pct(3, 300), Search::exhaustive(2, 3000)];
    let failures = searches.map(|search| {
        simulation.check(search.clone(), || program(true));
        let failure =
            simulation.search(search, || program(false)).expect_err("the bug was not found");
        let schedule = failure.schedule().to_string().parse().unwrap();
        let again = simulation.replay(&schedule, program(false)).expect_err("it did not replay");
        assert_eq!((again.kind(), again.last_nodes()), (failure.kind(), failure.last_nodes()));
        assert!(schedule.to_string().matches('x').count() <= 4, "not shrunk: {failure}");
        failure
    });
    let usual = simulation.replay(&"v1-list".parse().unwrap(), program(false));
    assert!(usual.is_ok(), "the bug needs no search: {usual:?}");
    failures.into_iter().next().unwrap()
}

async fn join_all(threads: [JoinHandle<()>; 2]) {
    for thread in threads {
        thread.join().await.unwrap();
    }
}

#[test]
fn a_lost_update() {
    async fn program(is_mended: bool) {
        let count = Arc::new(Mutex::new(0));
        let add = |count: Arc<Mutex<u32>>| async move {
            if is_mended {
                return *count.lock().await += 1;
            }
            let seen = *count.lock().await;
            *count.lock().await = seen + 1;
        };
        join_all([fork(add(count.clone())).await, fork(add(count.clone())).await]).await;
        assert_eq!(*count.lock().await, 2, "lost");
    }
    let failure = hunt(&Simulation::new(0), program);
    assert!(
        failure.kind() == FailureKind::Panic && failure.message().contains("lost"),
        "{failure}"
    );
    assert!(
        failure.to_string().contains("\nseed ") && failure.message().contains(file!()),
        "{failure}"
    );
}

#[test]
fn a_deadlock_of_lock_order_beside_a_thread_that_never_stops() {
    async fn program(is_mended: bool) {
        fork(async {
            loop {
                sleep(MS).await
            }
        })
        .await;
        let locks = Arc::new([Mutex::new(()), Mutex::new(())]);
        let take = async |locks: Arc<[Mutex<()>; 2]>, first: usize| {
            let _first = locks[first].lock().await;
            let _second = locks[1 - first].lock().await;
        };
        let other = usize::from(!is_mended);
        join_all([fork(take(locks.clone(), 0)).await, fork(take(locks, other)).await]).await;
    }
    let failure = hunt(&Simulation::new(0), program);
    assert_eq!(failure.kind(), FailureKind::Deadlock);
    assert!(
        failure.message().contains("waits for the lock of Mutex<()>")
            && failure.message().contains("threads: 4")
    );
    assert!(failure.last_nodes().last().unwrap().time() < MS * 500, "{failure}");
}

#[test]
fn a_lost_wake_up() {
    async fn program(is_mended: bool) {
        let shared = Arc::new((Mutex::new(false), Condvar::new()));
        let theirs = shared.clone();
        fork(async move {
            *theirs.0.lock().await = true;
            theirs.1.notify_one();
        })
        .await;
        let (is_done, changed) = &*shared;
        if is_mended {
            drop(changed.wait_while(is_done.lock().await, |is_done| !*is_done).await);
        } else if !*is_done.lock().await {
            drop(changed.wait(is_done.lock().await).await);
        }
    }
    let failure = hunt(&Simulation::new(0), program);
    assert_eq!(failure.kind(), FailureKind::Deadlock);
    assert!(failure.message().contains("1 waiting for a condition variable"), "{failure}");
}

#[test]
fn a_retry_that_doubles_a_write() {
    async fn serve(ledger: Arc<Mutex<Vec<u8>>>, is_mended: bool) {
        let (listener, mut seen) = (TcpListener::bind("0.0.0.0:1").await.unwrap(), BTreeSet::new());
        loop {
            let ((socket, _), mut id) = (listener.accept().await.unwrap(), [0]);
            if socket.read_exact(&mut id).await.is_ok() {
                if seen.insert(id) || !is_mended {
                    ledger.lock().await.extend(id);
                }
                let _ = socket.write_all(b"k").await;
            }
        }
    }

    async fn append(id: u8) -> std::io::Result<()> {
        let socket = TcpStream::connect("ledger:1").await?;
        socket.write_all(&[id]).await?;
        socket.read_exact(&mut [0]).await
    }

    async fn program(is_mended: bool) {
        let ledger = Arc::new(Mutex::new(Vec::new()));
        let theirs = ledger.clone();
        sim::start_host("ledger", move || serve(theirs.clone(), is_mended));
        for id in 0..2 {
            while append(id).await.is_err() {}
        }
        assert_eq!(*ledger.lock().await, [0, 1], "doubled");
    }
    let failure = hunt(&Simulation::new(0).link(Link::new().resets(0.1)), program);
    assert!(failure.message().contains("doubled"), "{failure}");
}
