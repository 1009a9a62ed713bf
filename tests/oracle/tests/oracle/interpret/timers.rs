//! Sleeps and timeouts. The only fact about time is that no timer fires early.

use super::{HOUR, Node};
use crate::runtime::Runtime;
use std::future::poll_fn;
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::time::Duration;

/// Returns 1 if the deadline has passed, as it must have.
pub async fn sleep<R: Runtime>(millis: u64) -> u64 {
    let deadline = R::now() + Duration::from_millis(millis);
    R::sleep_until(deadline).await;
    u64::from(R::now() >= deadline)
}

/// Returns 1 if the sleep has ended at its new deadline, and not at the old one.
pub async fn reset_sleep<R: Runtime>(to: u64, by_other_thread: bool) -> u64 {
    let old_deadline = R::now() + HOUR;
    let timer = Arc::new(Mutex::new((Box::pin(R::sleep_until(old_deadline)), old_deadline)));
    let shared = Arc::clone(&timer);
    let reset = move || {
        let (timer, deadline) = &mut *shared.lock().unwrap();
        *deadline = R::now() + Duration::from_millis(to);
        R::reset(timer.as_mut(), *deadline);
    };
    if by_other_thread {
        R::fork_now(Box::pin(async move {
            sleep::<R>(1).await;
            reset();
        }));
    } else {
        let _ = poll_fn(|cx| Poll::Ready(timer.lock().unwrap().0.as_mut().poll(cx))).await;
        reset();
    }
    poll_fn(|cx| timer.lock().unwrap().0.as_mut().poll(cx)).await;
    let new_deadline = timer.lock().unwrap().1;
    u64::from((new_deadline..old_deadline).contains(&R::now()))
}

impl<R: Runtime> Node<R> {
    pub(super) async fn timed_out(self, millis: u64) -> u64 {
        let (start, limit) = (R::now(), Duration::from_millis(millis));
        let value = R::timeout(limit, self.loser(0)).await;
        u64::from(value.is_none() && R::now() >= start + limit)
    }
}
