use crate::{on_each_runtime, one_worker, panic_message};
use futures_channel::oneshot;
use std::future::pending;
use std::sync::Arc;
use unspool::exception::finally;
use unspool::schedulers::sim::Simulation;
use unspool::{JoinSet, fork, yield_now};

#[test]
fn threads_are_joined_as_they_end() {
    one_worker().run(async {
        let (sends, receives): (Vec<_>, Vec<_>) = (0..3).map(|_| oneshot::channel()).unzip();
        let mut set: JoinSet<_> = receives.into_iter().map(|it| fork(it).now()).collect();
        assert!(set.try_join_next().is_none());
        for (number, send) in sends.into_iter().enumerate().rev() {
            send.send(number).unwrap();
            assert_eq!(set.join_next().await.unwrap().unwrap(), Ok(number));
            assert_eq!(set.len(), number);
        }
        assert!(set.join_next().await.is_none());
    });
}

#[test]
fn none_of_many_is_lost_across_workers() {
    on_each_runtime(|runtime| {
        let mut values = runtime.block_on(async {
            let mut set = JoinSet::new();
            (0..5000).for_each(|number| drop(set.fork(async move { number })));
            set.join_all().await
        });
        values.sort_unstable();
        assert!(values.into_iter().eq(0..5000));
    });
}

#[test]
fn a_thread_that_fails_is_told_by_its_id() {
    one_worker().run(async {
        let mut set = JoinSet::new();
        let (_waiter, failer) = (set.fork(pending::<()>()), set.fork(async { panic!("no") }));
        let (id, outcome) = set.join_next_with_id().await.unwrap();
        assert!(Some(id) == failer.id() && outcome.unwrap_err().is_panic());
    });
    let all =
        async { JoinSet::<()>::from_iter([fork(async { panic!("one") }).now()]).join_all().await };
    assert_eq!(panic_message(|| drop(one_worker().run(all))), "one");
}

#[test]
fn shutdown_waits_for_clean_up_dropping_cancels_and_detaching_does_not() {
    one_worker().run(async {
        let alive = Arc::new(());
        let started = async || {
            let (mut set, alive) = (JoinSet::new(), alive.clone());
            let thread = set.fork(finally(pending::<()>(), async move {
                yield_now().await;
                drop(alive);
            }));
            yield_now().await;
            yield_now().await;
            (set, thread)
        };
        started().await.0.shutdown().await;
        assert_eq!(Arc::strong_count(&alive), 1);
        let ((dropped, cancelled), (mut emptied, detached)) = (started().await, started().await);
        emptied.detach_all();
        drop((dropped, emptied));
        while !cancelled.is_finished() {
            yield_now().await;
        }
        assert!(!detached.is_finished());
    });
}

#[test]
fn a_deadlock_report_names_the_set() {
    let failure = Simulation::new(0).try_run(async {
        JoinSet::from_iter([fork(pending::<()>()).now()]).join_next().await;
    });
    assert!(failure.unwrap_err().message().contains("join set"));
}
