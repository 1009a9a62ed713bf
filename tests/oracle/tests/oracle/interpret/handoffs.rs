//! Futures that are started in one place and finished in another, so that their waker changes.

use super::Node;
use super::combinators::{left, select};
use super::sockets::{connection_with_late_data, read_byte};
use super::threads::{in_thread, value_of};
use crate::program::{Api, Finish, Handoff, Start};
use crate::runtime::{Runtime, Task};
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use std::future::poll_fn;
use std::task::Poll;
use std::time::Duration;

/// Whether `job` finishes during its start depends on timing, and so is not recorded.
pub async fn hand_off<R: Runtime>(job: Task, plan: Handoff) -> u64 {
    let mut started = start::<R>(job, plan.start).boxed();
    if plan.starts_in_thread {
        started = in_thread::<R, _>(started);
    }
    match (started.await, plan.finish) {
        (Ok(value), _) => value,
        (Err(job), Finish::Await) => job.await,
        (Err(job), Finish::Fork) => in_thread::<R, _>(job).await,
        (Err(job), Finish::Set) => FuturesUnordered::from_iter([job]).next().await.unwrap(),
    }
}

pub async fn hand_off_read<R: Runtime>(api: Api, plan: Handoff) -> u64 {
    let mut reader = connection_with_late_data::<R>(1).await;
    hand_off::<R>(async move { read_byte(&mut *reader, api).await }.boxed(), plan).await
}

/// Gives the job back unless it finishes.
async fn start<R: Runtime>(mut job: Task, how: Start) -> Result<u64, Task> {
    let value = match how {
        Start::PollOnce => match poll_fn(|cx| Poll::Ready(job.poll_unpin(cx))).await {
            Poll::Ready(value) => Some(value),
            Poll::Pending => None,
        },
        Start::NowOrNever => (&mut job).now_or_never(),
        Start::Timeout(millis) => R::timeout(Duration::from_millis(millis), &mut job).await,
        Start::AgainstYield(kind) => {
            let mut pause = R::yield_now().map(|()| 0).boxed();
            left(select::<R>(kind, &mut job, &mut pause).await)
        }
    };
    value.ok_or(job)
}

impl<R: Runtime> Node<R> {
    pub(super) async fn scatter(self, copies: usize) -> u64 {
        let (mut sum, mut unfinished) = (0, Vec::new());
        for _ in 0..copies {
            match start::<R>(self.child(0), Start::PollOnce).await {
                Ok(value) => sum += value,
                Err(job) => unfinished.push(job),
            }
        }
        for thread in Vec::from_iter(unfinished.into_iter().map(R::fork_now)) {
            sum += value_of::<R, _>(thread).await;
        }
        sum
    }
}
