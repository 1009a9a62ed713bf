use crate::{HOUR, on_each_runtime, one_worker, panic_message, watched};
use futures_channel::oneshot;
use std::cell::Cell;
use std::future::pending;
use std::io::{Read, Write};
use std::rc::Rc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::time::Duration;
use unspool::net::{TcpListener, TcpStream};
use unspool::schedulers::policies::{Colored, Prioritized};
use unspool::sync::channel;
use unspool::time::sleep;
use unspool::trace::{Layer, ThreadId, Verdict};
use unspool::{Handle, Runtime, Thread, Trace, blio, fork, fork_local, yield_now};

const MS: Duration = Duration::from_millis(1);

#[test]
fn the_future_borrows_and_stays_on_its_caller() {
    on_each_runtime(|runtime| {
        let (count, caller) = (Rc::new(Cell::new(0)), std::thread::current().id());
        let words = String::from("lent");
        let lent = runtime.block_on(async {
            for _ in 0..20 {
                sleep(Duration::ZERO).await;
                count.set(count.get() + fork(blio(|| 1)).await.await.unwrap());
                assert_eq!(std::thread::current().id(), caller);
            }
            &words[1..]
        });
        assert_eq!((count.get(), lent), (20, "ent"));
    });
}

async fn echo(listener: TcpListener) {
    loop {
        let (socket, _) = listener.accept().await.unwrap();
        fork(async move {
            while let Some(bytes) = socket.receive().await.ok().filter(|it| !it.is_empty()) {
                socket.write_all(&bytes).await.unwrap();
            }
        })
        .await;
    }
}

#[test]
fn threads_sockets_and_timers_last_from_call_to_call_on_any_os_thread() {
    on_each_runtime(|runtime| {
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let address = listener.local_addr().unwrap();
        runtime.block_on(fork(echo(listener)));
        let sleeper = runtime.block_on(fork(sleep(MS * 20)));
        let reader = runtime.block_on(fork(unspool::fs::read("Cargo.toml")));
        let client = runtime.block_on(TcpStream::connect(address)).unwrap();
        for round in 0..10u8 {
            let exchange = || {
                runtime.block_on(client.write_all(&[round])).unwrap();
                assert_eq!(*runtime.block_on(client.receive()).unwrap(), [round]);
            };
            exchange();
            std::thread::scope(|scope| drop(scope.spawn(exchange)));
        }
        runtime.block_on(sleeper).unwrap();
        assert!(runtime.block_on(reader).unwrap().unwrap().starts_with(b"[package]"));
    });
}

#[test]
fn workers_go_on_between_calls() {
    watched(|| {
        let runtime = Runtime::builder().build().unwrap();
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let mut client = std::net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        runtime.block_on(fork(echo(listener)));
        let mut reply = [0; 2];
        client.write_all(b"hi").and_then(|()| client.read_exact(&mut reply)).unwrap();
        assert_eq!(&reply, b"hi");
    });
}

#[test]
fn one_worker_is_the_caller_and_keeps_its_order() {
    let (runtime, caller) = (one_worker(), std::thread::current().id());
    let early = runtime.handle().fork(async { std::thread::current().id() });
    assert!(!early.is_finished());
    runtime.block_on(async { assert!(early.is_finished()) });
    assert_eq!(early.join_blocking().unwrap(), caller);
}

#[test]
fn a_policy_keeps_its_threads_between_calls() {
    fn check(runtime: Runtime) {
        let turns = Arc::new(AtomicUsize::new(0));
        let spin = |turns: Arc<AtomicUsize>| async move {
            for _ in 0..100 {
                turns.fetch_add(1, SeqCst);
                yield_now().await;
            }
        };
        let spinners: Vec<_> =
            (0..3).map(|_| runtime.block_on(fork(spin(turns.clone())))).collect();
        spinners.into_iter().for_each(|spinner| runtime.block_on(spinner).unwrap());
        assert_eq!(turns.load(SeqCst), 300);
    }
    watched(|| {
        check(Runtime::builder().workers(1).policy(Prioritized::default).build().unwrap());
        check(Runtime::builder().workers(1).policies(Colored::for_workers).build().unwrap());
    });
}

#[test]
fn callers_on_many_os_threads_all_finish() {
    on_each_runtime(|runtime| {
        std::thread::scope(|scope| {
            for caller in 0..4 {
                let runtime = &runtime;
                scope.spawn(move || {
                    for round in 0..200 {
                        let sum = runtime.block_on(async {
                            let local = fork_local(async move { Rc::new(caller) }).await;
                            let child = fork(async move {
                                yield_now().await;
                                round
                            });
                            child.await.await.unwrap() + *local.await.unwrap()
                        });
                        assert_eq!(sum, caller + round);
                    }
                });
            }
        });
    });
}

#[test]
fn a_second_caller_takes_over_when_the_first_returns() {
    watched(|| {
        let runtime = one_worker();
        let ((began, has_begun), (left, has_left)) = (oneshot::channel(), oneshot::channel());
        std::thread::scope(|scope| {
            runtime.block_on(async {
                scope.spawn(|| {
                    runtime.block_on(async {
                        let child = fork(has_left).await;
                        began.send(()).unwrap();
                        child.await.unwrap().unwrap();
                    });
                });
                has_begun.await.unwrap();
            });
            left.send(()).unwrap();
        });
    });
}

#[test]
#[allow(clippy::async_yields_async, reason = "the handle is the value")]
fn a_local_thread_waits_for_its_own_os_thread() {
    on_each_runtime(|runtime| {
        let (send, receive) = channel(1);
        let local = runtime.block_on(async {
            let local = fork_local(async move { Rc::new(receive.recv().await.unwrap()) }).await;
            yield_now().await;
            local
        });
        let elsewhere = || {
            runtime.block_on(async {
                send.send(7).await.unwrap();
                sleep(MS).await;
            });
        };
        std::thread::scope(|scope| drop(scope.spawn(elsewhere)));
        assert_eq!(*runtime.block_on(local).unwrap(), 7);
    });
}

#[test]
fn a_blocking_job_or_a_detached_thread_may_block_on() {
    let program = async || {
        let nap = || {
            Handle::current().unwrap().block_on(async {
                sleep(MS).await;
                fork(async { 3 }).await.await.unwrap()
            })
        };
        assert_eq!(blio(nap).await, 3);
        unspool::detach().await;
        assert_eq!(nap(), 3);
    };
    watched(move || {
        one_worker().run(program());
        let runtime = one_worker();
        runtime.block_on(runtime.handle().fork(program())).unwrap();
    });
}

#[test]
fn blocking_a_worker_is_refused_by_name() {
    on_each_runtime(|runtime| {
        let nested = || runtime.block_on(async { runtime.block_on(async {}) });
        assert!(panic_message(nested).contains("`block_on` was called from one of"));
        let child = runtime.handle().fork(async { Handle::current().unwrap().block_on(async {}) });
        assert!(runtime.block_on(child).unwrap_err().is_panic());
    });
}

#[test]
fn a_panic_leaves_the_runtime_and_its_threads_whole() {
    on_each_runtime(|runtime| {
        let (send, receive) = oneshot::channel();
        let child = runtime.block_on(fork(receive));
        assert_eq!(panic_message(|| runtime.block_on(async { panic!("mine") })), "mine");
        send.send(1).unwrap();
        assert_eq!(runtime.block_on(child).unwrap(), Ok(1));
    });
}

#[test]
fn dropping_the_runtime_drops_its_threads_and_closes_its_handles() {
    on_each_runtime(|runtime| {
        let (alive, handle) = (Arc::new(()), runtime.handle());
        let hold = |alive| async move {
            let _alive: Arc<()> = alive;
            sleep(HOUR).await;
        };
        runtime.block_on(async {
            fork(hold(alive.clone())).await;
            fork_local(hold(alive.clone())).await;
            sleep(MS).await;
        });
        assert_eq!(Arc::strong_count(&alive), 3);
        drop(runtime);
        assert_eq!(Arc::strong_count(&alive), 1);
        assert!(handle.fork(async {}).join_blocking().unwrap_err().is_cancelled());
        assert!(panic_message(|| handle.block_on(async {})).contains("has ended"));
    });
}

#[test]
fn a_caller_outlives_its_runtime() {
    on_each_runtime(|runtime| {
        let (handle, (began, has_begun)) = (runtime.handle(), mpsc::channel());
        let caller = std::thread::spawn(move || {
            handle.block_on(async {
                let child = fork(pending::<()>()).await;
                began.send(()).unwrap();
                let outcome = child.await;
                sleep(MS).await;
                outcome
            })
        });
        has_begun.recv().unwrap();
        drop(runtime);
        assert!(caller.join().unwrap().unwrap_err().is_cancelled());
    });
}

#[test]
fn a_worker_may_drop_its_own_runtime() {
    watched(|| {
        let runtime = Runtime::builder().workers(2).start().unwrap();
        runtime.handle().fork(async move { drop(runtime) }).join_blocking().unwrap();
    });
}

#[test]
fn shutdown_names_a_step_that_does_not_end() {
    watched(|| {
        let runtime = Runtime::builder().workers(1).start().unwrap();
        let ((began, has_begun), (release, released)) = (mpsc::channel(), mpsc::channel::<()>());
        runtime.handle().fork(async move { (began.send(()), released.recv()) });
        has_begun.recv().unwrap();
        let stragglers = runtime.shutdown(MS * 10);
        assert!(stragglers[0].to_string().contains("worker"), "{stragglers:?}");
        drop(release);
        assert!(Runtime::builder().start().unwrap().shutdown(HOUR).is_empty());
    });
}

#[test]
fn run_shares_a_runtime_that_is_in_use() {
    on_each_runtime(|runtime| {
        let (send, receive) = oneshot::channel();
        let child = runtime.block_on(fork(receive));
        assert_eq!(runtime.run(async { 1 }), 1);
        runtime.run(async { send.send(2).unwrap() });
        assert_eq!(runtime.run(child).unwrap(), Ok(2));
    });
}

#[derive(Clone)]
struct DelayWaits(Arc<AtomicUsize>);

impl Layer for DelayWaits {
    fn on_node(&mut self, _: ThreadId, node: &mut Trace) -> Verdict {
        assert!(!matches!(node, Trace::Blio(..)), "this layer is broken");
        self.0.fetch_add(1, SeqCst);
        Verdict::Delay(MS)
    }
}

#[test]
fn layers_see_the_future_and_lose_no_delayed_node() {
    watched(|| {
        for workers in [1, 2] {
            let layer = DelayWaits(Arc::default());
            let nodes = layer.0.clone();
            let builder = Runtime::builder().workers(workers).layer(move || layer.clone());
            let runtime = builder.build().unwrap();
            runtime.block_on(yield_now());
            assert!(nodes.load(SeqCst) >= 2);
            let mut children = Vec::new();
            runtime.block_on(async {
                children.extend([fork(sleep(MS)).now(), fork_local(sleep(MS)).now()]);
            });
            children.into_iter().for_each(|child| runtime.block_on(child).unwrap());

            let breaks = || {
                runtime.block_on(async {
                    fork(blio(|| ())).await;
                    pending::<()>().await
                })
            };
            assert_eq!(panic_message(breaks), "this layer is broken");
            assert_eq!(runtime.block_on(runtime.handle().fork(async { 1 })).unwrap(), 1);
        }
    });
}

#[test]
fn a_scoped_thread_that_outlives_its_borrow_does_nothing() {
    let (alive, mut leaked) = (Rc::new(()), None);
    let held = Rc::clone(&alive);
    let body = async move {
        yield_now().await;
        panic!("it ran on, with {held:?}");
    };
    let outcome: Result<(), _> = Thread::scoped(body, |thread, _| leaked = Some(thread.force()));
    assert!(outcome.unwrap_err().is_cancelled());
    assert_eq!(Rc::strong_count(&alive), 1);
    let Some(Trace::Yield(rest)) = leaked else { unreachable!() };
    assert!(matches!(rest.force(), Trace::Ret));
}

#[test]
fn a_runtime_may_live_in_a_thread_local() {
    thread_local!(static RUNTIME: Runtime = one_worker());
    let alive = Arc::new(());
    let held = Arc::clone(&alive);
    let user = std::thread::spawn(|| {
        RUNTIME.with(|runtime| {
            runtime.block_on(async {
                fork(async { (sleep(HOUR).await, held) }).await;
                sleep(MS).await;
            });
        });
    });
    user.join().unwrap();
    assert_eq!(Arc::strong_count(&alive), 1);
}

#[test]
fn a_short_call_serves_the_timers_that_came_due_since_the_last() {
    let runtime = unspool::Runtime::builder().workers(1).build().unwrap();
    let due = std::time::Instant::now() + Duration::from_millis(5);
    let sleeper = runtime.handle().fork(unspool::time::sleep_until(due));
    runtime.block_on(unspool::yield_now());
    std::thread::sleep(Duration::from_millis(10));
    runtime.block_on(unspool::yield_now());
    assert!(sleeper.is_finished());
}
