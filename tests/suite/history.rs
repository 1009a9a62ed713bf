//! Why a thread is ready, how it ended, and its serial.

use crate::support::{Log, MS, connected, must_end, one_worker, yield_until};
use std::collections::{BTreeSet, VecDeque};
use unspool::trace::{Exit, Policy, Reason, Tag};
use unspool::{Runtime, Thread, blio, fork, this_thread, yield_now};

/// Why its thread was last pushed.
#[derive(Clone)]
struct Because(Reason);

impl Tag for Because {}

#[derive(Default)]
struct Asking(VecDeque<Thread>);

impl Policy for Asking {
    fn push(&mut self, mut thread: Thread) {
        let reason = thread.why_ready();
        thread.set_tag(Because(reason));
        self.0.push_back(thread);
    }

    fn pop(&mut self) -> Option<Thread> {
        self.0.pop_front()
    }

    fn len(&self) -> usize {
        self.0.len()
    }
}

/// Lets the only other thread run until it has parked.
async fn once_parked<F: Future>(then: F) -> F::Output {
    for _ in 0..4 {
        yield_now().await;
    }
    then.await
}

#[test]
fn a_policy_learns_why_a_thread_is_ready() {
    let why = || this_thread::tag::<Because>().unwrap().0;
    let runtime = Runtime::builder().workers(1).policy(Asking::default).build().unwrap();
    must_end(|| {
        runtime.run(async move {
            assert_eq!(why(), Reason::New);
            // On a busy machine a deadline can pass before the thread has parked.
            while matches!(why(), Reason::New | Reason::Continues) {
                unspool::time::sleep(5 * MS).await;
            }
            assert_eq!(why(), Reason::Timer);
            yield_now().await;
            assert_eq!(why(), Reason::Continues);

            let child = fork(once_parked(async { this_thread::id().unwrap() })).await;
            let child = child.join().await.unwrap();
            assert_eq!(why(), Reason::Thread(child));

            let (go, told) = std::sync::mpsc::channel();
            fork(once_parked(async move { go.send(()) })).await;
            blio(move || told.recv()).await.unwrap();
            assert_eq!(why(), Reason::Job);

            let (near, far) = connected().await;
            fork(once_parked(async move { near.write_all(b"x").await })).await;
            far.receive().await.unwrap();
            assert_eq!(why(), Reason::Source);
        })
    });
}

#[test]
fn a_tag_hears_how_its_thread_ends() {
    struct Obituary(Log);

    impl Tag for Obituary {
        fn on_end(&self, exit: Exit) {
            self.0.add(format_args!("{exit:?}"));
        }
    }

    let log = Log::default();
    let theirs = log.clone();
    one_worker().run(async move {
        let tag = || Obituary(theirs.clone());
        fork(async {}).tagged(tag()).await.join().await.unwrap();
        fork(unspool::exception::throw::<()>("no")).tagged(tag()).await.join().await.unwrap_err();
        let cancelled = fork(std::future::pending::<()>()).tagged(tag()).await;
        cancelled.cancel();
        yield_until(|| cancelled.is_finished()).await;
        fork(std::future::pending::<()>()).tagged(tag()).await;
    });
    assert_eq!(log.get(), "Finished Failed Cancelled Dropped");
}

#[test]
fn serials_are_not_reused_as_ids_are() {
    let serial = |_| {
        let (mut thread, seen) = Thread::with_handle(async { this_thread::serial() });
        let serial = thread.serial();
        drop(thread.force());
        assert_eq!(seen.join_blocking().unwrap(), serial);
        serial.unwrap()
    };
    assert_eq!((0..100).map(serial).collect::<BTreeSet<_>>().len(), 100);
}
