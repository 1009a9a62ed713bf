//! The check that a policy can take over a live runtime, and hand it back.

use super::super::policies::{PolicySwitch, WorkStealing};
use super::Abort;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;
use unspool::sync::Barrier;
use unspool::trace::Policy;
use unspool::{Runtime, fork, fork_local, yield_now};

pub(super) const NAME: &str = "it is swapped in and out under load";

const THREADS: usize = 40;
const SWAPS: usize = 6;
const STEPS: usize = 30;

pub(super) fn check<P: Policy>(
    workers: usize,
    make: Arc<impl Fn(usize) -> Vec<P> + Send + Sync + 'static>,
    abort: Abort,
) {
    let switch = PolicySwitch::new(WorkStealing::for_workers);
    let builder = Runtime::builder().workers(workers).policies(switch.policies());
    let runtime = builder.layer(move || abort.clone()).build();
    let runtime = runtime.unwrap_or_else(|error| panic!("cannot build a runtime: {error}"));
    let (steps, round) = (Arc::new(AtomicUsize::new(0)), Arc::new(Barrier::new(THREADS + 1)));
    let counted = Arc::clone(&steps);
    runtime.run(async move {
        let mut threads = Vec::new();
        for index in 0..THREADS {
            let load = load(Arc::clone(&round), Arc::clone(&counted));
            threads.push(if index % 4 == 0 { fork_local(load).await } else { fork(load).await });
        }
        for swap in 0..SWAPS {
            round.wait().await;
            let make = Arc::clone(&make);
            let swap = match swap % 3 {
                2 => switch.swap(WorkStealing::for_workers),
                _ => switch.swap(move |count| make(count)),
            };
            swap.finished().await;
        }
        for thread in threads {
            thread.join().await.unwrap_or_else(|error| error.resume_unwind());
        }
    });
    assert_eq!(steps.load(Relaxed), THREADS * SWAPS * STEPS, "steps were lost or repeated");
}

async fn load(round: Arc<Barrier>, steps: Arc<AtomicUsize>) {
    for _ in 0..SWAPS {
        round.wait().await;
        for step in 0..STEPS {
            steps.fetch_add(1, Relaxed);
            if step == STEPS / 2 {
                unspool::time::sleep(Duration::from_millis(1)).await;
            } else {
                yield_now().await;
            }
        }
    }
}
