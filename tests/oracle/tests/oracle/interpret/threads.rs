//! Forking, from wherever code runs.

use super::{Node, timers};
use crate::runtime::{Ended, Runtime, Task, panic_message};
use futures_channel::oneshot;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// Runs `body` in a new thread, and passes on its value or its throw.
pub fn in_thread<R: Runtime, T: Send + 'static>(body: Task<T>) -> Task<T> {
    Box::pin(async { value_of::<R, T>(R::fork(body).await).await })
}

pub fn value_of<R: Runtime, T: Send + 'static>(thread: R::Thread<T>) -> Task<T> {
    let joined = R::join_thread(thread);
    Box::pin(async {
        match joined.await {
            Ok(value) => value,
            Err(Ended::Threw(thrown)) => R::throw(thrown).await,
            Err(Ended::Cancelled) => panic!("a thread was cancelled, but not by the program"),
        }
    })
}

/// Forks a node's second child.
struct ForkOnDrop<R: Runtime>(Node<R>);

impl<R: Runtime> Drop for ForkOnDrop<R> {
    fn drop(&mut self) {
        // A panic that left a destructor during unwinding would abort the process, and lose the seed.
        if let Err(payload) = catch_unwind(AssertUnwindSafe(|| R::fork_now(self.0.child(1)))) {
            let fact = format!("could not fork: {}", panic_message(&*payload));
            self.0.run.journal.record(self.0.id(), fact);
        }
    }
}

impl<R: Runtime> Node<R> {
    pub(super) async fn fork_in_job(self, by_handle: bool) -> u64 {
        let by_handle = by_handle && self.run.contract.has_handle;
        let child = self.child(0);
        let job = move || if by_handle { R::fork_by_handle(child) } else { R::fork_now(child) };
        value_of::<R, _>(R::blocking(job).await).await
    }

    pub(super) async fn fork_in_drop(self) -> u64 {
        let _forks = ForkOnDrop(self.clone());
        self.child(0).await
    }

    pub(super) async fn cancel(self, after: u64) -> u64 {
        // If this node is dropped before it cancels, the thread must still end.
        let (_parent, parent_dropped) = oneshot::channel::<()>();
        let (forks, child) = (ForkOnDrop(self.clone()), self.child(0));
        let thread = R::fork(Box::pin(async move {
            let _forks = forks;
            child.await;
            let _ = parent_dropped.await;
            0
        }))
        .await;
        if after > 0 {
            timers::sleep::<R>(after).await;
        }
        R::cancel(&thread);
        self.record(format!("joined {:?}", R::join_thread(thread).await));
        0
    }
}
