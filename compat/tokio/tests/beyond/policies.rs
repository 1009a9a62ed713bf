use crate::subprocess::{running, stderr_of};
use std::sync::{Arc, Mutex};
use tokio::runtime::{Builder, Runtime};
use tokio::task::JoinSet;
use tokio::unspool::schedulers::policies::{FairShares, Group, Prioritized, Priority};
use tokio::unspool::{spawn_tagged, this_thread};

pub(crate) const BY_PRIORITY: [i32; 4] = [4, 3, 2, 1];

/// The order in which tasks of four priorities run, when all are ready at once.
pub(crate) async fn order_of_priorities() -> Vec<i32> {
    let order = Arc::new(Mutex::new(Vec::new()));
    let gate = Arc::new(tokio::sync::Barrier::new(5));
    let tasks = [2, 4, 1, 3].map(|level| {
        let (order, gate) = (Arc::clone(&order), Arc::clone(&gate));
        spawn_tagged(Priority(level), async move {
            gate.wait().await;
            order.lock().unwrap().push(level.into());
        })
    });
    // The lowest comes to the gate last, so it wakes all the others.
    spawn_tagged(Priority(0), async move { gate.wait().await });
    for task in tasks {
        task.await.unwrap();
    }
    order.lock().unwrap().clone()
}

/// A program that knows nothing of how its runtime is built.
#[tokio::main(flavor = "current_thread")]
pub(crate) async fn plain_main() -> Vec<i32> {
    order_of_priorities().await
}

fn prioritized(mut builder: Builder) -> Runtime {
    builder.unspool(|it| it.policies(Prioritized::for_workers)).build().unwrap()
}

#[test]
fn the_default_policy_ignores_priorities() {
    assert_ne!(plain_main(), BY_PRIORITY);
}

#[test]
fn a_builder_takes_a_policy() {
    let runtime = prioritized(Builder::new_current_thread());
    assert_eq!(runtime.block_on(order_of_priorities()), BY_PRIORITY);
}

#[test]
fn configure_reaches_later_runtimes_unless_they_have_their_own_choice() {
    let body = || {
        tokio::unspool::configure(|it| it.policies(Prioritized::for_workers));
        assert_eq!(plain_main(), BY_PRIORITY);
        let own = Builder::new_current_thread().unspool(|it| it).build().unwrap();
        assert_ne!(own.block_on(order_of_priorities()), BY_PRIORITY);
    };
    running(body).as_mut().map(stderr_of);
}

#[test]
fn every_way_to_spawn_passes_a_priority_on() {
    async fn priority() -> Option<Priority> {
        tokio::spawn(async { this_thread::tag() }).await.unwrap()
    }
    for builder in [Builder::new_current_thread(), Builder::new_multi_thread()] {
        let found = prioritized(builder).block_on(async {
            let parent = spawn_tagged(Priority(7), async {
                let handle = tokio::runtime::Handle::current();
                let mut set = JoinSet::new();
                set.spawn(priority());
                set.spawn_on(priority(), &handle);
                let mut found = set.join_all().await;
                found.push(handle.spawn(priority()).await.unwrap());
                found.push(spawn_tagged(Priority(1), priority()).await.unwrap());
                found
            });
            (parent.await.unwrap(), priority().await)
        });
        assert_eq!(found, ([7, 7, 7, 1].map(|level| Some(Priority(level))).to_vec(), None));
    }
}

#[test]
fn a_group_with_many_tasks_does_not_crowd_out_another() {
    const CROWD: usize = 200;
    // Every step takes 100 µs on this clock, so the machine's load has no say.
    let policy = |count| {
        let timed = |policy: FairShares| {
            let now = std::cell::Cell::new(std::time::Instant::now());
            policy.timed_by(move || now.replace(now.get() + std::time::Duration::from_micros(100)))
        };
        FairShares::for_workers(count).into_iter().map(timed).collect()
    };
    let runtime = Builder::new_current_thread().unspool(move |it| it.policies(policy)).build();
    let steps = Arc::new(Mutex::new(Vec::new()));
    let tenant = |name: &str, tasks: usize, turns: usize| {
        let steps = Arc::clone(&steps);
        spawn_tagged(Group::new(name, 1), async move {
            let work = |steps: Arc<Mutex<Vec<String>>>| async move {
                for _ in 0..turns {
                    let group = this_thread::tag::<Group>().unwrap();
                    steps.lock().unwrap().push(group.name().to_owned());
                    tokio::task::yield_now().await;
                }
            };
            (0..tasks).map(|_| work(Arc::clone(&steps))).collect::<JoinSet<()>>().join_all().await
        })
    };
    runtime.unwrap().block_on(async {
        tokio::try_join!(tenant("crowd", CROWD, 20), tenant("single", 1, 500)).unwrap();
    });
    // Task by task in turn, it would end last of all 4,500 steps.
    let end = steps.lock().unwrap().iter().rposition(|name| name == "single").unwrap();
    assert!(end < 2000, "it ended at step {end}");
}
