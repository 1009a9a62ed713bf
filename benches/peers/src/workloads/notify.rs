//! `broadcast`, `watch`, `oneshot` and `Notify`: ours on unspool, and tokio's on tokio.
//!
//! The two have the same names and signatures, so each program is one text, compiled twice.

use super::nanoseconds_each;
use crate::countdown::COUNTDOWN;
use crate::model::{Better, Case, Figures, Needs, Scale, Workload};
use crate::runtimes::tokio::Tokio;
use crate::runtimes::unspool::Unspool;
use crate::runtimes::{self, Program, Runtime};
use anyhow::Result;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::AcqRel};
use std::time::Instant;

const DELIVERIES: usize = 4_000_000;
/// How many messages a publisher sends before it waits for its subscribers.
const BURST: usize = 64;

pub fn workload(scale: Scale) -> Workload {
    use Shape::*;
    let shapes = [
        ("broadcast, one by one to 1", Broadcast { burst: 1 }, 1, 1),
        ("broadcast, one by one to 100", Broadcast { burst: 1 }, 1, 100),
        ("broadcast, in bursts to 1", Broadcast { burst: BURST }, 1, 1),
        ("broadcast, in bursts to 100", Broadcast { burst: BURST }, 1, 100),
        ("watch, to 1", Watch, 1, 1),
        ("watch, to 100", Watch, 1, 100),
        ("oneshot, sent before the wait", OneshotReady, 1, 1),
        ("oneshot, from a new thread, 100 askers", OneshotForked, 100, 1),
        ("oneshot, back and forth, 100 pairs", OneshotPingPong, 100, 1),
        ("Notify, back and forth, 100 pairs", NotifyPingPong, 100, 1),
        ("Notify, 100 waiters", NotifyWaiters, 1, 100),
    ];
    let mut cases = Vec::new();
    for (what, shape, groups, listeners) in shapes {
        let rounds = scale.pick(DELIVERIES / groups / listeners, BURST);
        for workers in 1..=(groups * listeners).min(2) {
            let program = Signalling { shape, groups, listeners, rounds, workers };
            let contestants =
                vec![runtimes::on::<Unspool>(program), runtimes::on::<Tokio>(program)];
            let label = format!("{what}, {workers} worker{}", if workers == 1 { "" } else { "s" });
            let needs = Needs { cpus: workers, ..Needs::default() };
            cases.push(Case::new(label, contestants).needing(needs));
        }
    }
    Workload {
        name: "notify",
        title: "Broadcasts, watches, oneshots and notifications",
        columns: &["ns a delivery"],
        better: Better::Lower,
        rounds: 5,
        cases,
    }
}

#[derive(Clone, Copy)]
enum Shape {
    Broadcast { burst: usize },
    Watch,
    OneshotReady,
    OneshotForked,
    OneshotPingPong,
    NotifyPingPong,
    NotifyWaiters,
}

/// Independent groups, in each of which every listener hears of every round.
#[derive(Clone, Copy)]
struct Signalling {
    shape: Shape,
    groups: usize,
    listeners: usize,
    rounds: usize,
    workers: usize,
}

macro_rules! programs {
    ($module:ident, $runtime:ty, $library:ident) => {
        mod $module {
            use super::*;
            use $library::sync::{Notify, broadcast, oneshot, watch};

            type R = $runtime;

            impl Program<R> for Signalling {
                fn measure(self) -> Result<Figures> {
                    R::run(self.workers, async move {
                        COUNTDOWN.start_from(self.groups);
                        let start = Instant::now();
                        for _ in 0..self.groups {
                            R::fork(group(self)).await;
                        }
                        COUNTDOWN.zero().await;
                        vec![nanoseconds_each(start, self.groups * self.listeners * self.rounds)]
                    })
                }
            }

            async fn group(Signalling { shape, listeners, rounds, .. }: Signalling) {
                match shape {
                    Shape::Broadcast { burst } => publish(listeners, rounds, burst).await,
                    Shape::Watch => change(listeners, rounds).await,
                    Shape::OneshotReady => answer_oneself(rounds).await,
                    Shape::OneshotForked => ask_new_threads(rounds).await,
                    Shape::OneshotPingPong => ask_one_thread(rounds).await,
                    Shape::NotifyPingPong => take_turns(rounds).await,
                    Shape::NotifyWaiters => notify_all(listeners, rounds).await,
                }
                COUNTDOWN.count_one();
            }

            /// Holds a sender back until all of its listeners have heard, so that none misses any.
            struct Receipts {
                listeners: usize,
                missing: AtomicUsize,
                all_in: Notify,
            }

            impl Receipts {
                fn new(listeners: usize) -> Arc<Self> {
                    Arc::new(Self { listeners, missing: listeners.into(), all_in: Notify::new() })
                }

                fn give(&self) {
                    if self.missing.fetch_sub(1, AcqRel) == 1 {
                        self.missing.fetch_add(self.listeners, AcqRel);
                        self.all_in.notify_one();
                    }
                }
            }

            async fn publish(listeners: usize, rounds: usize, burst: usize) {
                let (sender, receipts) = (broadcast::Sender::new(BURST), Receipts::new(listeners));
                for _ in 0..listeners {
                    let (mut receiver, receipts) = (sender.subscribe(), Arc::clone(&receipts));
                    R::fork(async move {
                        for round in 1..=rounds {
                            assert_eq!(receiver.recv().await, Ok(round));
                            if round & (burst - 1) == 0 {
                                receipts.give();
                            }
                        }
                    })
                    .await;
                }
                for round in 1..=rounds {
                    sender.send(round).expect("the subscribers wait for every round");
                    if round & (burst - 1) == 0 {
                        receipts.all_in.notified().await;
                    }
                }
            }

            async fn change(listeners: usize, rounds: usize) {
                let (sender, receipts) = (watch::Sender::new(0), Receipts::new(listeners));
                for _ in 0..listeners {
                    let (mut receiver, receipts) = (sender.subscribe(), Arc::clone(&receipts));
                    R::fork(async move {
                        for round in 1..=rounds {
                            receiver.changed().await.expect("the sender ends last");
                            assert_eq!(*receiver.borrow_and_update(), round);
                            receipts.give();
                        }
                    })
                    .await;
                }
                for round in 1..=rounds {
                    sender.send(round).expect("the receivers wait for every round");
                    receipts.all_in.notified().await;
                }
            }

            async fn answer_oneself(rounds: usize) {
                for round in 0..rounds {
                    let (sender, receiver) = std::hint::black_box(oneshot::channel());
                    assert_eq!(sender.send(round), Ok(()));
                    assert_eq!(receiver.await, Ok(round));
                }
            }

            async fn ask_new_threads(rounds: usize) {
                for round in 0..rounds {
                    let (sender, receiver) = oneshot::channel();
                    R::fork(async move { assert_eq!(sender.send(round), Ok(())) }).await;
                    assert_eq!(receiver.await, Ok(round));
                }
            }

            /// Each message is the way to answer it.
            struct Ball(oneshot::Sender<Ball>);

            async fn ask_one_thread(rounds: usize) {
                async fn play(mut other: oneshot::Sender<Ball>, turns: usize) {
                    for _ in 0..turns {
                        let (sender, receiver) = oneshot::channel();
                        assert!(other.send(Ball(sender)).is_ok());
                        let Ok(Ball(next)) = receiver.await else { return };
                        other = next;
                    }
                }

                let (sender, receiver) = oneshot::channel::<Ball>();
                R::fork(async move {
                    play(receiver.await.expect("the partner starts").0, rounds / 2).await;
                })
                .await;
                play(sender, rounds / 2).await;
            }

            async fn take_turns(rounds: usize) {
                let ours = Arc::new([Notify::new(), Notify::new()]);
                let theirs = Arc::clone(&ours);
                R::fork(async move {
                    for _ in 0..rounds / 2 {
                        theirs[0].notified().await;
                        theirs[1].notify_one();
                    }
                })
                .await;
                for _ in 0..rounds / 2 {
                    ours[0].notify_one();
                    ours[1].notified().await;
                }
            }

            async fn notify_all(listeners: usize, rounds: usize) {
                let (notify, receipts) = (Arc::new(Notify::new()), Receipts::new(listeners));
                for _ in 0..listeners {
                    let (notify, receipts) = (Arc::clone(&notify), Arc::clone(&receipts));
                    R::fork(async move {
                        for _ in 0..rounds {
                            let notified = notify.notified();
                            receipts.give();
                            notified.await;
                        }
                    })
                    .await;
                }
                for _ in 0..rounds {
                    receipts.all_in.notified().await;
                    notify.notify_waiters();
                }
            }
        }
    };
}
programs!(ours, Unspool, unspool);
programs!(theirs, Tokio, tokio);
