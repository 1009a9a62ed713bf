//! Forking where no thread awaits: in destructors and in blocking jobs.

use crate::support::{Counter, MS, fork_started, on_each_policy, one_worker, panic_message};
use crate::support::{must_end, yield_until};
use std::future::pending;
use unspool::cancel::{Token, scope};
use unspool::exception::{finally, throw};
use unspool::schedulers::sim::Simulation;
use unspool::time::timeout;
use unspool::{Handle, blio, exit, fork};

/// Forks a thread that adds one to the counter.
struct ForksOnDrop(Counter);

impl Drop for ForksOnDrop {
    fn drop(&mut self) {
        let counter = self.0.clone();
        fork(async move { counter.add() }).now();
    }
}

#[test]
fn a_destructor_forks_however_its_thread_ends() {
    on_each_policy(|| async {
        for how in ["return", "panic", "throw", "exit", "cancel", "token", "finally", "timeout"] {
            let (ran, token) = (Counter::default(), Token::new());
            let guard = ForksOnDrop(ran.clone());
            let started = Counter::default();
            let starts = started.clone();
            let body = async move {
                let _guard = guard;
                starts.add();
                match how {
                    "return" => {}
                    "panic" => std::panic::resume_unwind(Box::new(())),
                    "throw" => throw("no").await,
                    "exit" => exit().await,
                    _ => pending().await,
                }
            };
            let child = token.run(fork(async move {
                match how {
                    "finally" => finally(body, async {}).await,
                    "timeout" => _ = timeout(MS, body).await,
                    _ => body.await,
                }
            }));
            let child = child.await.unwrap();
            yield_until(|| started.get() == 1).await;
            match how {
                "cancel" => child.cancel(),
                "token" | "finally" => token.cancel(),
                _ => {}
            }
            let _ = child.join().await;
            yield_until(|| ran.get() == 1).await;
        }
    });
}

#[test]
fn a_destructor_forks_when_its_scope_fails() {
    on_each_policy(|| async {
        let ran = Counter::default();
        let guard = ForksOnDrop(ran.clone());
        let failed = scope(async |scope| {
            scope.fork(async move { (pending::<Result<(), ()>>().await, drop(guard)).0 }).await;
            Err::<(), ()>(())
        });
        assert!(failed.await.is_err());
        yield_until(|| ran.get() == 1).await;
    });
}

#[test]
fn what_destructors_fork_as_a_scheduler_stops_is_dropped_and_runs_nowhere() {
    let ran = Counter::default();
    let leave_a_thread = || {
        let guards = [(); 2].map(|()| ForksOnDrop(ran.clone()));
        fork_started(async move { (pending::<()>().await, drop(guards)) })
    };
    let runtime = one_worker();
    let left = [runtime.run(leave_a_thread()), Simulation::new(0).run(leave_a_thread())];
    for thread in left {
        assert!(thread.join_blocking().unwrap_err().is_cancelled());
    }
    let guards = [(); 2].map(|()| ForksOnDrop(ran.clone()));
    let (thread, by_hand) = unspool::Thread::with_handle(async move { drop(guards) });
    drop(thread);
    assert!(by_hand.join_blocking().unwrap_err().is_cancelled());
    runtime.run(blio(|| ()));
    assert_eq!(ran.get(), 0);
}

#[test]
fn a_blocking_job_forks_and_finds_its_runtime() {
    let test = || async {
        let forked =
            blio(|| (fork(async { 1 }).now(), Handle::current().unwrap().fork(async { 2 })));
        let (first, second) = forked.await;
        assert_eq!((first.join().await.unwrap(), second.join().await.unwrap()), (1, 2));
    };
    on_each_policy(test);
    must_end(|| Simulation::new(0).run(test()));
}

#[test]
fn a_fork_outside_any_runtime_names_the_remedy() {
    let message = panic_message(|| fork(async {}).now());
    assert!(message.contains("`Handle::fork`"), "{message}");
}
