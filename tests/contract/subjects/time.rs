//! Sleeps, timeouts and intervals.

use super::{Body, Exclusive, HOUR, Stateless, gated};
use crate::fault::{Outcome, ensure, equal};
use crate::subject::Subject;
use crate::trial::Plan;
use futures_util::FutureExt;
use std::future::{pending, poll_fn};
use std::sync::Mutex;
use std::time::{Duration, Instant};
use unspool::time::{interval_at, now, sleep, sleep_until, timeout, timeout_at};

const SOON: Duration = Duration::from_millis(2);

pub fn all() -> Vec<Subject> {
    vec![
        Subject::new("time::sleep", async || {
            let (deadline, sleep) = (now() + SOON, sleep(SOON));
            let call = async move |_| {
                sleep.await;
                is_past(deadline)
            };
            Plan::once((), call).trigger(|_| wait_until(now() + SOON)).may_finish_early()
        }),
        timed("time::sleep_until", wait_until),
        Subject::new("time::sleep, reset while it waits", async || {
            Plan::cancel_safe(Mutex::new(sleep(HOUR)), |sleep| {
                poll_fn(move |cx| sleep.lock().unwrap().poll_unpin(cx).map(Ok))
            })
            .trigger(async |sleep| {
                let deadline = now() + SOON;
                sleep.lock().unwrap().reset(deadline);
                wait_until(deadline).await
            })
        }),
        #[cfg(feature = "hyper")]
        timed("time::sleep_until, from hyper's timer", async |deadline| {
            hyper::rt::Timer::sleep_until(&unspool::hyper::Timer::new(), deadline).await;
            is_past(deadline)
        }),
        gated("time::timeout", async |gate| timeout(HOUR, gate.pass()).await?),
        timed("time::timeout_at", async |deadline| {
            ensure(timeout_at(deadline, pending::<()>()).await.is_err(), "the future finished")?;
            is_past(deadline)
        }),
        Subject::new("Interval::tick", async || {
            let start = now() + SOON;
            Plan::cancel_safe(Exclusive::new(interval_at(start, HOUR)), move |ticks| async move {
                equal(ticks.lock().await.tick().await, start)?;
                is_past(start)
            })
            .trigger(|_| wait_until(start))
            .may_finish_early()
        })
        .covers("time::interval")
        .covers("time::interval_at"),
    ]
}

/// A call that can finish at a deadline.
fn timed<F: Body>(name: &str, call: impl Fn(Instant) -> F + Stateless) -> Subject {
    Subject::new(name, move || async move {
        let deadline = now() + SOON;
        Plan::cancel_safe((), move |_| call(deadline))
            .trigger(|_| wait_until(deadline))
            .may_finish_early()
    })
}

async fn wait_until(deadline: Instant) -> Outcome {
    sleep_until(deadline).await;
    is_past(deadline)
}

fn is_past(deadline: Instant) -> Outcome {
    ensure(now() >= deadline, "it finished before its deadline")
}
