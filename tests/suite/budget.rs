//! What is ready finishes, and what is always ready starves nothing.

use crate::support::{Counter, HOUR, connected, must_end, on_each_network, one_worker};
use futures_util::FutureExt;
use futures_util::future::{self as foreign, poll_immediate};
use std::future::{pending, ready};
use std::sync::Arc;
use std::task::{Context, Wake, Waker};
use std::time::Duration;
use unspool::cancel::Token;
use unspool::future::{Either, join, race, select};
use unspool::schedulers::sim::Simulation;
use unspool::sync::{Mutex, unbounded};
use unspool::time::{now, sleep, sleep_until, timeout};
use unspool::trace::{Layer, ThreadId, Verdict};
use unspool::{Runtime, Thread, Trace, fork, nbio, this_thread, yield_now};

/// Counts `Nbio` nodes.
struct Effects {
    seen: Counter,
    wants_nodes: bool,
}

impl Layer for Effects {
    fn on_node(&mut self, _: ThreadId, node: &mut Trace) -> Verdict {
        if let Trace::Nbio(_) = node {
            self.seen.add();
        }
        Verdict::Pass
    }

    fn wants_nodes(&self) -> bool {
        self.wants_nodes
    }
}

fn layered(wants_nodes: bool) -> (Runtime, Counter) {
    let seen = Counter::default();
    let counted = seen.clone();
    let layer = move || Effects { seen: counted.clone(), wants_nodes };
    (Runtime::builder().workers(1).layer(layer).build().unwrap(), seen)
}

/// In line, with a node for every call, and in the simulator.
fn in_each_mode<F: Future<Output = ()> + Send + 'static>(test: impl Fn() -> F) {
    must_end(|| {
        one_worker().run(test());
        layered(true).0.run(test());
        Simulation::new(0).run(test());
    });
}

#[test]
fn a_layer_sees_a_node_for_every_effect_unless_it_says_otherwise() {
    for (wants_nodes, nodes) in [(true, 130), (false, 2)] {
        let (runtime, seen) = layered(wants_nodes);
        runtime.run(async {
            for _ in 0..130 {
                nbio(|| ()).await;
            }
        });
        assert_eq!(seen.get(), nodes);
    }
}

#[test]
fn force_within_counts_the_effects_and_stops_when_they_are_spent() {
    let effects = Counter::default();
    let counted = effects.clone();
    let thread = Thread::new(async move {
        loop {
            nbio(|| counted.add()).await;
            nbio(|| counted.add()).await;
            yield_now().await;
        }
    });
    let Trace::Yield(thread) = thread.force_within(3) else { panic!() };
    assert_eq!((Thread::calls_in_last_step(), effects.get()), (2, 2));
    assert_eq!(thread.force_within(1).name(), "Nbio");
    assert_eq!((Thread::calls_in_last_step(), effects.get()), (u8::MAX, 3));
}

#[test]
fn force_asking_stops_at_the_first_no() {
    let effects = Counter::default();
    let counted = effects.clone();
    let thread = Thread::new(async move {
        nbio(|| counted.add()).await;
        nbio(|| counted.add()).await;
        fork(async {}).now();
        nbio(|| counted.add()).await;
    });
    let mut asked = Vec::new();
    let (node, is_cut) = thread.force_asking(|has_unseen_nodes| {
        asked.push(has_unseen_nodes);
        !has_unseen_nodes
    });
    assert_eq!((node.name(), is_cut, effects.get(), asked), ("Fork", true, 2, vec![false, true]));
}

#[test]
fn the_effect_after_a_changed_tag_has_a_node() {
    struct Mark;
    impl unspool::trace::Tag for Mark {}

    let thread = Thread::new(async {
        this_thread::set_tag(Mark);
        nbio(|| ()).await;
    });
    assert_eq!(thread.force_within(9).name(), "Nbio");
}

#[test]
fn a_socket_with_data_and_a_passed_deadline_are_ready_at_their_first_poll() {
    on_each_network(|| async {
        let (near, far) = connected().await;
        near.write_all(b"ab").await.unwrap();
        far.read_exact(&mut [0]).await.unwrap();
        assert_eq!(far.read(&mut [0]).now_or_never().unwrap().unwrap(), 1);
        yield_now().await;
        assert!(poll_immediate(sleep_until(now())).await.is_some());
    });
}

#[test]
fn a_socket_gets_its_share_of_selects_against_any_ready_arm() {
    in_each_mode(|| async {
        let (near, far) = connected().await;
        near.write_all(&[0; 4000]).await.unwrap();
        let mut wins = 0;
        for _ in 0..2000 {
            wins +=
                u32::from(matches!(select(far.read(&mut [0]), ready(())).await, Either::First(_)));
        }
        assert!(wins > 200, "{wins}");
    });
}

#[test]
fn a_call_that_is_made_anew_for_each_foreign_select_gets_its_turn() {
    in_each_mode(|| async {
        for yields in [false, true] {
            for is_sleep in [false, true] {
                loop {
                    tokio::select! {
                        biased;
                        () = nbio(|| ()), if !is_sleep => break,
                        () = sleep(Duration::ZERO), if is_sleep => break,
                        () = ready(()) => {}
                    }
                    if yields {
                        yield_now().await;
                    }
                }
            }
        }
    });
}

#[test]
fn a_loop_of_anything_that_is_always_ready_lets_other_threads_run() {
    in_each_mode(|| async {
        let token = Token::new();
        token.cancel();
        for kind in 0..7 {
            let mut ended = Vec::new();
            for _ in 0..if kind == 6 { 500 } else { 0 } {
                ended.push(fork(async {}).await);
            }
            crate::support::yield_until(|| ended.iter().all(|it| it.is_finished())).await;
            let other = fork(async {}).now();
            while !other.is_finished() {
                match kind {
                    0 => race(ready(()), pending()).await,
                    1 => _ = join(ready(()), ready(())).await,
                    2 => timeout(HOUR, ready(())).await.unwrap(),
                    3 => sleep(Duration::ZERO).await,
                    4 => token.cancelled().await,
                    5 => Token::new().run(ready(())).await.unwrap(),
                    _ => ended.pop().expect("joins never yield").join().await.unwrap(),
                }
            }
        }
    });
}

#[test]
fn a_busy_arm_of_any_join_keeps_no_lock_or_socket_from_the_other() {
    in_each_mode(|| async {
        for is_ours in [true, false] {
            let (near, far) = connected().await;
            let (busy_lock, free_lock, done) = (Mutex::new(()), Mutex::new(()), Counter::default());
            let busy = async {
                while done.get() == 0 {
                    drop(busy_lock.lock().await);
                }
            };
            let other = async {
                drop(free_lock.lock().await);
                near.write_all(b"x").await.unwrap();
                timeout(HOUR, far.read_exact(&mut [0])).await.unwrap().unwrap();
                done.add();
            };
            if is_ours {
                join(busy, other).await
            } else {
                foreign::join(busy, other).await
            };
        }
    });
}

#[test]
fn an_executor_inside_a_step_is_not_stopped_by_the_budget() {
    struct Ignore;
    impl Wake for Ignore {
        fn wake(self: Arc<Self>) {}
    }

    in_each_mode(|| async {
        let (sender, receiver) = unbounded();
        let mut work = std::pin::pin!(async {
            for number in 0..1000 {
                timeout(HOUR, sender.send(number)).await.unwrap().unwrap();
                assert_eq!(receiver.recv().await, Ok(nbio(|| number).await));
            }
        });
        let waker = Waker::from(Arc::new(Ignore));
        let mut is_ready = |_| work.as_mut().poll(&mut Context::from_waker(&waker)).is_ready();
        assert!((0..100_000).any(&mut is_ready));
    });
}

#[test]
fn now_or_never_is_not_refused_for_the_budget() {
    in_each_mode(|| async {
        let lock = Mutex::new(());
        assert!((0..1000).all(|_| lock.lock().now_or_never().is_some()));
    });
}
