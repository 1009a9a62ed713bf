//! Threads that move to the blocking pool and back.

use crate::support::*;
use futures_util::future::join;
use futures_util::stream::{FuturesUnordered, StreamExt};
use std::sync::mpsc;
use unspool::time::sleep;
use unspool::trace::{Layer, ThreadId, Verdict};
use unspool::{Thread, Trace, attach, blio, detach, fork, fork_local, nbio, yield_now};

fn is_on_the_pool() -> bool {
    std::thread::current().name() == Some("unspool-blio")
}

#[test]
fn a_detached_thread_blocks_in_line_while_its_worker_goes_on() {
    let main = async {
        let (send, receive) = mpsc::channel();
        let blocker = async move {
            detach().await;
            let value = receive.recv().unwrap();
            attach().await;
            (value, is_on_the_pool())
        };
        let blocker = fork(blocker).await;
        sleep(MS).await;
        send.send(7).unwrap();
        assert_eq!(blocker.join().await.unwrap(), (7, false));
    };
    must_end(|| one_worker().run(main));
}

#[test]
fn every_system_call_works_while_detached_and_comes_back_to_the_pool() {
    on_each_backend(|| async {
        let folder = folder();
        attach().await;
        detach().await;
        detach().await;
        assert!(nbio(is_on_the_pool).await && unspool::Handle::current().is_some());
        join(yield_now(), sleep(MS)).await;
        assert!(is_on_the_pool());
        let (client, server) = connected().await;
        let (received, _) = join(server.receive(), client.write_all(b"x")).await;
        unspool::fs::write(folder.path().join("file"), received.unwrap()).await.unwrap();
        blio(|| ()).await;
        assert!(!fork(async { is_on_the_pool() }).await.join().await.unwrap());
        assert!(is_on_the_pool());
        attach().await;
        assert!(!is_on_the_pool());
    });
}

#[test]
fn detaching_works_under_a_combinator_and_to_the_threads_end() {
    on_each_policy(|| async {
        let one = || async {
            detach().await;
            is_on_the_pool()
        };
        let all = fork(FuturesUnordered::from_iter([(); 5].map(|()| one())).collect::<Vec<_>>());
        assert_eq!(all.await.join().await.unwrap(), [true; 5]);
        let doomed = async {
            detach().await;
            panic!("on the pool")
        };
        assert!(fork(doomed).await.join().await.is_err_and(|error| error.is_panic()));
    });
}

#[test]
fn effects_go_through_when_every_step_gets_a_new_os_thread() {
    let builder = unspool::Runtime::builder().blocking_keep_alive(std::time::Duration::ZERO);
    let slow = builder.layer(|| Slow).build().unwrap();
    assert!(must_end(|| slow.run(async { (detach().await, nbio(is_on_the_pool).await).1 })));
}

/// Gives the pool's OS threads the time to end between steps.
struct Slow;

impl Layer for Slow {
    fn on_node(&mut self, _: ThreadId, _: &mut Trace) -> Verdict {
        Verdict::Delay(20 * MS)
    }
}

#[test]
fn moves_that_are_asked_for_together_are_made_in_turn() {
    on_each_policy(|| async {
        let to_pool = || async { (detach().await, is_on_the_pool()).1 };
        let to_worker = || async { (attach().await, !is_on_the_pool()).1 };
        for _ in 0..2 {
            assert_eq!(join(to_pool(), to_worker()).await, (true, true));
            assert_eq!(join(to_worker(), to_pool()).await, (true, true));
        }
    });
}

#[test]
fn each_detached_step_is_a_node_and_so_is_what_it_ends_in() {
    let mut thread = Thread::new(async {
        detach().await;
        nbio(|| ()).await;
        attach().await;
    });
    let (id, mut names) = (thread.id(), Vec::new());
    loop {
        assert_eq!(thread.id(), id);
        let node = thread.force();
        names.push(node.name());
        thread = match node {
            Trace::Detach(step) => step.run(),
            Trace::Nbio(call) => call.defer(),
            Trace::Yield(rest) => rest,
            _ => break,
        };
    }
    assert_eq!(names, ["Detach", "Nbio", "Detach", "Yield", "Ret"]);
}

#[test]
fn detaching_and_pinning_exclude_each_other_clearly() {
    one_worker().run(async {
        let error = fork_local(detach()).await.join().await.unwrap_err();
        assert!(error.to_string().contains("cannot detach"), "{error}");
        let pins = async {
            detach().await;
            fork_local(async {}).await;
        };
        let error = fork(pins).await.join().await.unwrap_err();
        assert!(error.to_string().contains("`attach` first"), "{error}");
    });
}

#[test]
fn a_step_that_a_substitute_has_sent_to_the_pool_outlives_it() {
    let ((started, has_started), (finish, may_finish)) =
        (std::sync::mpsc::channel(), std::sync::mpsc::channel());
    let main = async move {
        let detached = unspool::fork(async move {
            unspool::detach().await;
            started.send(()).unwrap();
            may_finish.recv().unwrap();
            unspool::attach().await;
            7
        });
        let detached = detached.await;
        unspool::block_in_place(|| has_started.recv()).unwrap();
        // The pool has room for this job only once the substitute has gone.
        unspool::blio(move || finish.send(())).await.unwrap();
        detached.join().await.unwrap()
    };
    let runtime = unspool::Runtime::builder().workers(1).max_blocking_threads(2).build().unwrap();
    assert_eq!(must_end(|| runtime.run(main)), 7);
}
