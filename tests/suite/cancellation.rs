//! Handles, tokens, scopes and shields.

use crate::support::*;
use std::future::pending;
use std::pin::{Pin, pin};
use unspool::cancel::{Token, scope, shield};
use unspool::exception::{catch, finally, throw};
use unspool::future::race;
use unspool::stm::{TVar, atomically};
use unspool::sync::{Barrier, Mutex, channel, promise};
use unspool::time::{sleep, timeout};
use unspool::{JoinHandle, fork, fork_local, yield_now};

async fn assert_cancelled<T>(thread: JoinHandle<T>) {
    assert!(thread.join().await.err().expect("it finished").is_cancelled());
}

fn every_wait() -> Vec<Pin<Box<dyn Future<Output = ()> + Send>>> {
    vec![
        Box::pin(pending()),
        Box::pin(sleep(HOUR)),
        Box::pin(async {
            loop {
                yield_now().await;
            }
        }),
        Box::pin(async {
            let (socket, _peer) = connected().await;
            socket.receive().await.unwrap();
        }),
        Box::pin(async {
            let (_sender, receiver) = std::sync::mpsc::channel::<()>();
            unspool::blio(move || receiver.recv().unwrap_err()).await;
        }),
        Box::pin(async {
            unspool::detach().await;
            finally(sleep(HOUR), yield_now()).await;
        }),
        Box::pin(async {
            let mutex = Mutex::new(());
            drop((mutex.lock().await, mutex.lock().await));
        }),
        Box::pin(async {
            let (sender, receiver) = channel(1);
            while sender.send(()).await.is_ok() && receiver.recv().await.is_ok() {}
        }),
        Box::pin(async { assert!(Barrier::new(2).wait().await) }),
        Box::pin(async {
            let variable = TVar::new(0);
            atomically(|tx| variable.read(tx).and_then(|_| tx.retry())).await
        }),
        Box::pin(async { fork(pending()).await.join().await.unwrap() }),
    ]
}

#[test]
fn cancelling_reaches_a_thread_in_any_wait() {
    on_each_policy(|| async {
        for by_token in [false, true] {
            let (token, dropped, mut threads) = (Token::new(), Counter::default(), Vec::new());
            for wait in every_wait() {
                let local = dropped.on_drop();
                let body = async move { (wait.await, local) };
                threads.push(token.run(fork_started(body)).await.unwrap());
            }
            // Not for order: it only lets more of them get as far as their last wait.
            sleep(MS).await;
            match by_token {
                true => token.cancel(),
                false => threads.iter().for_each(JoinHandle::cancel),
            }
            for thread in threads {
                assert_cancelled(thread).await;
            }
            assert_eq!(dropped.get(), every_wait().len());
        }
    });
}

#[test]
fn a_cancelled_thread_is_not_polled_again_and_a_finished_one_keeps_its_value() {
    one_worker().run(async {
        let (sender, receiver) = channel(1);
        let theirs = receiver.clone();
        let thread = fork_started(async move {
            finally(yield_now(), async {}).await;
            theirs.recv().await
        });
        let thread = thread.await;
        yield_now().await;
        thread.cancel();
        sender.try_send(1).unwrap();
        assert_cancelled(thread).await;
        assert_eq!(receiver.try_recv(), Ok(1));

        let unstarted = fork(async { unreachable!() }).await;
        unstarted.cancel();
        assert_cancelled::<()>(unstarted).await;

        let finished = fork_started(async { 5 }).await;
        finished.cancel();
        assert_eq!(finished.join().await.unwrap(), 5);
    });
}

#[test]
fn a_pinned_thread_is_cancelled_from_another_os_thread() {
    on_each_policy(|| async {
        let thread = fork_local(async {
            let _local = std::rc::Rc::new(());
            pending::<()>().await;
        });
        let thread = thread.await;
        assert_cancelled(unspool::blio(move || (thread.cancel(), thread).1).await).await;
    });
}

#[test]
fn a_token_flows_down_and_not_up() {
    let (root, other) = (Token::new(), Token::new());
    let (child, sibling) = (root.child(), root.child());
    let grandchild = child.child();
    child.cancel();
    assert!(grandchild.is_cancelled() && !root.is_cancelled() && !sibling.is_cancelled());
    root.cancel();
    assert!(sibling.is_cancelled() && root.child().is_cancelled() && !other.is_cancelled());
    assert!(unspool::run(root.run(async {})).is_err());
}

#[test]
fn a_deep_chain_of_tokens_needs_no_stack() {
    let chain = |root: &Token| (0..200_000).fold(root.clone(), |parent, _| parent.child());
    let root = Token::new();
    drop(chain(&root));
    let leaf = chain(&root);
    root.cancel();
    assert!(leaf.is_cancelled());
}

#[test]
#[allow(clippy::async_yields_async, reason = "the handle is the value")]
fn a_token_reaches_descendants_under_other_tokens_but_not_behind_a_shield() {
    on_each_policy(|| async {
        let ((resolver, go), outer, inner) = (promise::<u8>(), Token::new(), Token::new());
        let family = async {
            let parent = fork(async { fork(pending::<()>()).await }).await;
            let nested = inner.run(fork(pending::<()>())).await.unwrap();
            (parent.join().await.unwrap(), nested, shield(fork(go.clone())).await)
        };
        let (grandchild, nested, shielded) = outer.run(family).await.unwrap();
        let later = fork(go).await;
        outer.cancel();
        assert_cancelled(grandchild).await;
        assert_cancelled(nested).await;
        resolver.resolve(1);
        assert_eq!(shielded.join().await.unwrap().unwrap(), 1);
        assert_eq!(later.join().await.unwrap().unwrap(), 1);
        assert!(!inner.is_cancelled());
    });
}

#[test]
fn a_shield_finishes_and_then_the_cancellation_goes_on() {
    on_each_policy(|| async {
        let ((sender, receiver), log) = (channel(0), Log::default());
        let inner = log.clone();
        let thread = fork_started(async move {
            loop {
                shield(async {
                    inner.add(receiver.recv().await.unwrap());
                    assert!(timeout(MS, pending::<()>()).await.is_err());
                    inner.add("done");
                })
                .await;
            }
        });
        let thread = thread.await;
        thread.cancel();
        sender.send("heard").await.unwrap();
        assert_cancelled(thread).await;
        assert_eq!(log.get(), "heard done");
    });
}

#[test]
fn a_timeout_waits_for_clean_up_but_leaves_a_borrowed_future_alone() {
    on_each_policy(|| async {
        let ((sender, receiver), log) = (channel(1), Log::default());
        assert!(timeout(MS, finally(receiver.recv(), log.add_later("owned"))).await.is_err());
        let mut lent = pin!(finally(receiver.recv(), log.add_later("lent")));
        assert!(timeout(MS, &mut lent).await.is_err());
        race(&mut lent, async { Ok(0) }).await.unwrap();
        assert_eq!(log.get(), "owned");
        sender.send(3).await.unwrap();
        assert_eq!((lent.await, log.get()), (Ok(3), "owned lent".to_owned()));
    });
}

#[test]
fn a_future_that_was_cancelled_from_afar_says_so_when_it_is_polled_again() {
    let message = panic_message(|| {
        unspool::run(async {
            // Nothing tells a borrowed box from one that the block owns.
            let mut work = Box::pin(async { finally(pending::<()>(), async {}).await });
            let _ = timeout(MS, async { (&mut work).await }).await;
            work.await;
        })
    });
    assert!(message.contains("as `&mut`"), "{message}");
}

#[test]
fn a_clean_up_that_another_library_drops_does_not_hold_its_thread_for_ever() {
    on_each_policy(|| async {
        let (resolver, go) = futures_channel::oneshot::channel();
        let thread = fork_started(async move {
            let loser = Box::pin(finally(pending::<()>(), pending()));
            drop(futures_util::future::select(loser, go).await);
            pending::<()>().await;
        });
        let thread = thread.await;
        thread.cancel();
        resolver.send(()).unwrap();
        assert_cancelled(thread).await;
    });
}

#[test]
fn a_scope_ends_only_when_its_threads_and_theirs_have() {
    on_each_policy(|| async {
        let (dropped, borrowed) = (Counter::default(), String::from("abc"));
        let outcome = scope(async |scope| {
            for _ in 0..10 {
                let (inner, local) = (scope.clone(), dropped.on_drop());
                let grandchild = async move {
                    let _local = local;
                    sleep(MS).await;
                    Ok(())
                };
                scope.fork(async move { Ok(inner.fork(grandchild).await) }).await;
            }
            let pinned = scope.fork_local(async { Ok(*std::rc::Rc::new(4)) }).await;
            Ok::<_, ()>(borrowed.len() + pinned.join().await.unwrap())
        });
        assert_eq!((outcome.await, dropped.get()), (Ok(7), 10));
    });
}

#[test]
fn the_first_failure_in_a_scope_cancels_the_others_and_is_its_outcome() {
    on_each_policy(|| async {
        for way in ["error", "threw", "panicked", "body"] {
            let log = Log::default();
            let inner = log.clone();
            let whole = fork(scope(async move |scope| {
                let ((started, has_started), sibling) = (channel(0), inner.clone());
                let wait = async move { (started.send(()).await, pending().await).1 };
                let clean_up = async move { sibling.add_later("sibling").await };
                let sibling = scope.fork::<(), _>(finally(wait, clean_up)).await;
                has_started.recv().await.unwrap();
                let fail = async move {
                    match way {
                        "threw" => throw(way).await,
                        "panicked" => std::panic::resume_unwind(Box::new(way)),
                        "error" => Err(way),
                        _ => Ok(()),
                    }
                };
                scope.fork(fail).await.join().await.expect("the body is cancelled first");
                drop(sibling);
                Err::<(), _>("body")
            }));
            match whole.await.join().await {
                Ok(outcome) => assert_eq!(outcome, Err(way)),
                Err(error) => assert!(error.to_string().contains(&format!("thread {way}"))),
            }
            assert_eq!(log.get(), "sibling", "{way}");
        }
    });
}

#[test]
fn a_panic_in_a_scope_outranks_an_earlier_error() {
    let message = panic_message(|| {
        one_worker().run(catch(scope(async |scope| {
            let panicking = async { std::panic::resume_unwind(Box::new("in the clean-up")) };
            scope.fork(finally(pending::<Result<(), _>>(), panicking)).await;
            yield_now().await;
            Err::<(), _>("first")
        })))
    });
    assert_eq!(message, "in the clean-up");
}

#[test]
fn cancelling_a_thread_waits_for_its_nested_scopes_innermost_first() {
    on_each_policy(|| async {
        let ((started, has_started), log) = (channel(0), Log::default());
        let (outer, inner) = (log.clone(), log.clone());
        let leaf = async move {
            let wait = async { (started.send(()).await, pending().await).1 };
            finally(wait, inner.add_later("leaf")).await
        };
        let middle = scope(async |scope| Ok(scope.fork::<(), _>(leaf).await));
        let top = scope(async |scope| Ok::<_, ()>(scope.fork(middle).await));
        let thread = fork(finally(top, async move { outer.add("top") })).await;
        has_started.recv().await.unwrap();
        thread.cancel();
        assert_cancelled(thread).await;
        assert_eq!(log.get(), "leaf top");
    });
}

#[test]
fn a_scope_that_is_cancelled_by_hand_dropped_or_over_leaves_no_thread() {
    on_each_policy(|| async {
        let stuck = pending::<Result<(), ()>>;
        let by_hand = scope(async |scope| {
            let thread = scope.fork(stuck()).await;
            scope.cancel();
            assert!(fork(yield_now()).await.join().await.is_ok(), "that is no thread of the scope");
            Ok((thread, scope))
        });
        assert_cancelled(by_hand.await.unwrap().0).await;

        let over = scope(async |scope| Ok(scope)).await.unwrap();
        assert_cancelled(over.fork(stuck()).await).await;

        let (sender, threads) = channel(1);
        let dropped = Box::pin(scope(async |scope| {
            sender.send(scope.fork(stuck()).await).await.unwrap();
            Ok(())
        }));
        let thread = match futures_util::future::select(dropped, threads.recv()).await {
            futures_util::future::Either::Right((thread, _)) => thread.unwrap(),
            futures_util::future::Either::Left(_) => unreachable!(),
        };
        assert_cancelled(thread).await;
    });
}
