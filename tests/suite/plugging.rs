//! A user's own policies and layers.

use crate::support::*;
use std::collections::{HashSet, VecDeque};
use std::io::ErrorKind;
use std::sync::mpsc;
use std::time::Instant;
use unspool::time::sleep;
use unspool::trace::{Layer, Policy, ThreadId, Verdict};
use unspool::{Runtime, Thread, Trace, blio, fork, nbio, yield_now};

struct Queue {
    threads: VecDeque<Thread>,
    is_newest_first: bool,
    budget: usize,
}

impl Policy for Queue {
    fn push(&mut self, thread: Thread) {
        self.threads.push_back(thread);
    }

    fn pop(&mut self) -> Option<Thread> {
        if self.is_newest_first { self.threads.pop_back() } else { self.threads.pop_front() }
    }

    fn len(&self) -> usize {
        self.threads.len()
    }

    fn budget(&self) -> usize {
        self.budget
    }
}

/// The order in which a parent (`P`, after each fork) and its three children run.
fn order_under(is_newest_first: bool, budget: usize) -> String {
    let policy = move || Queue { threads: VecDeque::new(), is_newest_first, budget };
    let (log, order) = mpsc::channel();
    Runtime::builder().workers(1).policy(policy).build().unwrap().run(async move {
        let mut children = Vec::new();
        for name in ['a', 'b', 'c'] {
            let childs_log = log.clone();
            children.push(fork(async move { childs_log.send(name).unwrap() }).await);
            log.send('P').unwrap();
        }
        for child in children {
            child.join().await.unwrap();
        }
    });
    String::from_iter(order)
}

#[test]
fn the_policy_decides_the_order() {
    assert_eq!(order_under(false, 64), "PPPabc");
    assert_eq!(order_under(true, 64), "PPPcba");
    assert_eq!(order_under(false, 0), "aPbPcP");
}

#[test]
fn a_policy_that_shares_nothing_still_uses_every_worker() {
    let policy = || Queue { threads: VecDeque::new(), is_newest_first: false, budget: 64 };
    let runtime = Runtime::builder().workers(3).policy(policy).build().unwrap();
    let main = async {
        let (note, notes) = futures_channel::mpsc::unbounded();
        for _ in 0..30 {
            let note = note.clone();
            fork(async move {
                let mut last = None;
                loop {
                    let here = std::thread::current().id();
                    if last.replace(here) != Some(here) {
                        let _ = note.unbounded_send(here);
                    }
                    yield_now().await;
                }
            })
            .await;
        }
        let (mut notes, mut seen) = (notes, HashSet::new());
        while seen.len() < 3 {
            seen.extend(futures_util::StreamExt::next(&mut notes).await);
        }
    };
    must_end(|| runtime.run(main));
}

struct OnNode<F>(F);

impl<F: FnMut(ThreadId, &mut Trace) -> Verdict + 'static> Layer for OnNode<F> {
    fn on_node(&mut self, thread: ThreadId, node: &mut Trace) -> Verdict {
        self.0(thread, node)
    }
}

fn with_layer(
    layer: impl FnMut(ThreadId, &mut Trace) -> Verdict + Clone + Send + Sync + 'static,
) -> Runtime {
    Runtime::builder().workers(1).layer(move || OnNode(layer.clone())).build().unwrap()
}

#[test]
fn a_layer_sees_every_node_once_under_its_threads_id() {
    let (log, nodes) = mpsc::channel();
    let runtime = with_layer(move |thread, node| {
        log.send((thread, node.name())).unwrap();
        Verdict::Pass
    });
    runtime.run(async {
        let child = fork(yield_now()).await;
        // More than a budget's worth, so that one is put off.
        for _ in 0..100 {
            nbio(|| ()).await;
        }
        blio(|| ()).await;
        sleep(50 * MS).await;
        child.join().await.unwrap();
    });
    let nodes = Vec::from_iter(nodes.try_iter());
    let (parent, child): (Vec<_>, Vec<_>) = nodes.iter().partition(|(id, _)| *id == nodes[0].0);
    let names =
        |nodes: Vec<&(ThreadId, &'static str)>| Vec::from_iter(nodes.iter().map(|node| node.1));
    assert_eq!(names(child), ["Yield", "Ret"]);
    let parent = names(parent);
    assert_eq!(parent[..102], [&["Fork"][..], &["Nbio"; 100], &["Blio"]].concat());
    assert_eq!(parent.last(), Some(&"Ret"));
}

#[test]
fn layers_delay_a_node_by_their_sum_while_others_run() {
    let slow_effects = || {
        OnNode(|_, node: &mut Trace| match node {
            Trace::Nbio(_) => Verdict::Delay(10 * MS),
            _ => Verdict::Pass,
        })
    };
    let runtime = Runtime::builder().workers(1).layer(slow_effects).layer(slow_effects).build();
    runtime.unwrap().run(async {
        let bystander = fork(async {}).await;
        let start = Instant::now();
        assert!(nbio(|| start.elapsed()).await >= 20 * MS);
        assert!(bystander.is_finished());
    });
}

#[test]
fn a_failed_call_has_no_effect_and_the_socket_goes_on() {
    for (kind, reaches_the_caller) in [(ErrorKind::TimedOut, true), (ErrorKind::Interrupted, false)]
    {
        let (faults, pending_faults) = crossbeam_channel::unbounded::<ErrorKind>();
        let runtime = with_layer(move |_, node| {
            if let Trace::Nbio(call) = node
                && let Ok(kind) = pending_faults.try_recv()
            {
                call.fail(kind.into());
            }
            Verdict::Pass
        });
        runtime.run(async move {
            let (client, server) = connected().await;
            faults.send(kind).unwrap();
            let first = client.write_all(b"first").await;
            assert_eq!(first.err().map(|error| error.kind()), reaches_the_caller.then_some(kind));
            client.write_all(b"second").await.unwrap();
            drop(client);
            let expected: &[u8] = if reaches_the_caller { b"second" } else { b"firstsecond" };
            assert_eq!(read_to_end(&server).await, expected);
        });
    }
}

#[test]
fn a_layer_that_panics_stops_the_run_and_drops_its_threads() {
    let explosive = || {
        OnNode(|_, node: &mut Trace| {
            assert_ne!(node.name(), "Nbio", "layer");
            Verdict::Pass
        })
    };
    let runtime = Runtime::builder().workers(2).layer(explosive).build().unwrap();
    let drops = Counter::default();
    let held = drops.on_drop();
    let main = async {
        fork(nbio(|| ())).await;
        sleep(HOUR).await;
        drop(held);
    };
    assert!(must_end(|| panic_message(|| runtime.run(main))).contains("layer"));
    assert_eq!(drops.get(), 1);
}
