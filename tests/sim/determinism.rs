//! What a seed fixes, and what escapes it.

use crate::{HOUR, MS, this_test_again};
use std::cell::{Cell, RefCell};
use std::collections::{BTreeSet, HashSet};
use std::future::ready;
use std::sync::{Arc, Mutex};
use std::time::{Instant, SystemTime};
use unspool::future::race;
use unspool::net::{TcpListener, TcpStream, UdpSocket};
use unspool::schedulers::layers::Recorder;
use unspool::schedulers::sim::{self, FailureKind, Link, RunInfo, Search, Simulation};
use unspool::time::{interval, now, sleep, system_time};
use unspool::{Handle, blio, fork, yield_now};

/// Uses every source of choice.
async fn busy() -> Vec<u8> {
    sim::start_host("echo", || async {
        let listener = TcpListener::bind("0.0.0.0:7").await.unwrap();
        loop {
            let (socket, _) = listener.accept().await.unwrap();
            fork(async move {
                let mut message = [0; 9];
                socket.read_exact(&mut message).await?;
                socket.write_all(&message).await
            })
            .await;
        }
    });
    sleep(MS).await;
    let (sender, receiver) = unspool::sync::unbounded();
    for index in 0..6u8 {
        let sender = sender.clone();
        Handle::current().unwrap().fork(async move {
            let side = race(ready(0), ready(100)).await;
            let first =
                blio(move || index).await + unspool::fs::read("LICENSE-MIT").await.unwrap()[0] % 2;
            unspool::detach().await;
            let socket = TcpStream::connect("echo:7").await.unwrap();
            socket.write_all(&[first + side; 9]).await.unwrap();
            sender.send(socket.receive().await.unwrap().to_vec()).await.unwrap();
        });
    }
    drop(sender);
    futures_util::StreamExt::concat(receiver.into_stream()).await
}

fn simulation(seed: u64) -> Simulation {
    Simulation::new(seed).link(Link::new().short_io(0.3)).job_latency(MS..=MS * 3)
}

#[test]
fn a_seed_gives_the_same_nodes_in_another_process_and_other_seeds_do_not() {
    let nodes = |seed| format!("{:?}", simulation(seed).nodes(busy()).unwrap());
    if std::env::var_os("PRINT_NODES").is_some() {
        return println!("{}", nodes(5));
    }
    let printed = String::from_utf8(this_test_again("PRINT_NODES", "1").stdout).unwrap();
    assert!(nodes(5).matches("Node").count() > 100 && printed.contains(&nodes(5)));
    assert_eq!(BTreeSet::from_iter((0..10).map(nodes)).len(), 10);
    simulation(0).check_determinism(20, busy).unwrap();
}

#[test]
fn the_seed_decides_a_select_and_the_order_of_jobs() {
    let outcomes = |seed| {
        Simulation::new(seed).run(async {
            let order = Arc::new(Mutex::new(String::new()));
            let job = |name| {
                let order = order.clone();
                blio(move || order.lock().unwrap().push(name))
            };
            unspool::join!(job('a'), job('b'));
            (race(ready(1), ready(2)).await, order.lock().unwrap().clone())
        })
    };
    assert_eq!(BTreeSet::from_iter((0..40).map(outcomes)).len(), 4);
    assert!((0..40).all(|seed| outcomes(seed) == outcomes(seed)));
}

#[test]
fn a_year_passes_at_once_and_without_drift() {
    let (elapsed, date) = Simulation::new(0).run(async {
        let (start, mut ticks) = (now(), interval(HOUR));
        for _ in 0..=365 * 24 {
            ticks.tick().await;
        }
        (now() - start, system_time())
    });
    assert!((HOUR * 365 * 24..HOUR * 365 * 24 + MS).contains(&elapsed), "{elapsed:?}");
    assert_eq!(date.duration_since(SystemTime::UNIX_EPOCH).unwrap().as_secs(), 1_924_992_000);
}

#[test]
fn the_check_finds_hash_seeds_real_clocks_and_os_threads() {
    let simulation = Simulation::new(0);
    let shuffled = || Vec::from_iter(HashSet::<u8>::from_iter(0..40));
    let by_order = || async move {
        for number in shuffled() {
            sleep(MS * number.into()).await;
        }
    };
    let by_bytes = || async move {
        let socket = UdpSocket::bind("127.0.0.1:9").await.unwrap();
        socket.send_to(&shuffled(), "127.0.0.1:9").await.unwrap();
    };
    let by_os_thread = || async {
        let (sender, receiver) = unspool::sync::channel(1);
        let child = fork(async move { receiver.recv().await }).await;
        sleep(MS).await;
        std::thread::spawn(move || sender.try_send(())).join().unwrap().unwrap();
        child.join().await.is_ok()
    };
    let failures = [
        (simulation.check_determinism(1, by_order), "went different ways"),
        (simulation.check_determinism(1, by_bytes), "sent different bytes"),
        (simulation.check_determinism(1, || async { Instant::now() }), "gave different values"),
        (simulation.check_determinism(1, by_os_thread), "woken by an OS thread"),
    ];
    for (outcome, words) in failures {
        let failure = outcome.unwrap_err();
        assert!(
            failure.kind() == FailureKind::Nondeterminism && failure.message().contains(words),
            "{failure}"
        );
    }
}

#[test]
fn layers_and_calls_work_as_on_a_runtime() {
    struct Ask;

    impl unspool::trace::Syscall for Ask {
        type Reply = u8;
    }

    let recorder = Recorder::new(10);
    let theirs = recorder.clone();
    let simulation = Simulation::new(0).layer(move || theirs.layer()).answer(|Ask, to| to.reply(4));
    assert_eq!(simulation.run(async { (yield_now().await, unspool::call(Ask).await).1 }), Ok(4));
    assert_eq!(recorder.recording().len(), 3);
}

#[test]
fn with_an_os_thread_per_run_no_thread_local_carries_over() {
    thread_local!(static RUNS: Cell<u32> = const { Cell::new(0) });
    let count = || async { RUNS.replace(RUNS.get() + 1) };
    let shared = Simulation::new(0);
    assert_eq!(shared.check_determinism(1, count).unwrap_err().kind(), FailureKind::Nondeterminism);
    let apart = shared.os_thread_per_run(|_| RUNS.set(7));
    apart.check_determinism(3, count).unwrap();
    assert_eq!((apart.run(count()), RUNS.get()), (7, 2));
}

#[test]
fn a_runs_os_thread_is_told_its_time_and_a_number_that_replays_and_shrinks() {
    thread_local!(static RUN: RefCell<Option<RunInfo>> = const { RefCell::new(None) });
    fn ask<T>(question: fn(&RunInfo) -> T) -> T {
        RUN.with_borrow(|run| question(run.as_ref().unwrap()))
    }
    let simulation = |seed| Simulation::new(seed).os_thread_per_run(|run| RUN.set(Some(run)));
    simulation(0).run(async {
        let start = now() - ask(RunInfo::elapsed);
        sleep(HOUR).await;
        assert_eq!(
            (ask(RunInfo::elapsed), ask(RunInfo::system_time)),
            (now() - start, system_time())
        );
    });

    let entropy = |seed: u64| simulation(seed % 5).run(async { ask(RunInfo::entropy) });
    assert_eq!(BTreeSet::from_iter((0..10).map(entropy)).len(), 5);
    let fail = || async { panic!("drew {}.", ask(RunInfo::entropy)) };
    let failure = simulation(0).search(Search::random(1), fail).unwrap_err();
    assert!(failure.message().contains("the last panic"), "{failure}");
    let again = simulation(1).replay(failure.schedule(), async { ask(RunInfo::entropy) });
    assert!(again.unwrap() == 0 && failure.message().contains("drew 0."), "{failure}");
}
