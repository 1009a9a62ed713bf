//! A subject's future, and the ways in which the checks poll it.

use crate::fault::Outcome;
use futures_util::future::BoxFuture;
use futures_util::task::AtomicWaker;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::task::{Context, Poll, Wake, Waker, ready};

/// A future that remembers its outcome. A timer or a blocking job can finish at any poll, and with
/// this type a check need not tell those cases apart.
pub enum Call {
    Running(BoxFuture<'static, Outcome>),
    Finished(Outcome),
}

impl Call {
    pub fn new(future: impl Future<Output = Outcome> + Send + 'static) -> Self {
        Self::Running(Box::pin(future))
    }

    pub fn is_finished(&self) -> bool {
        matches!(self, Self::Finished(_))
    }

    pub fn poll_with(&mut self, waker: &Waker) {
        let _ = Pin::new(self).poll(&mut Context::from_waker(waker));
    }

    /// Polls once with the waker of the calling thread, whose step goes on.
    pub async fn poll_once(&mut self) {
        self.poll_with(&thread_waker().await);
    }

    /// Polls once with a waker that has never been used, and returns that waker's alarm.
    pub fn poll_with_new_waker(&mut self) -> Arc<Alarm> {
        let alarm = Arc::new(Alarm::default());
        self.poll_with(&Arc::clone(&alarm).into());
        alarm
    }

    /// Runs to the end with a new waker at each poll, and polls only when the latest was woken.
    pub async fn finish_after(mut self, mut latest: Arc<Alarm>) -> Outcome {
        while !self.is_finished() {
            latest.rung().await;
            latest = self.poll_with_new_waker();
        }
        self.await
    }
}

impl Future for Call {
    type Output = Outcome;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Outcome> {
        match &mut *self {
            Self::Finished(outcome) => Poll::Ready(outcome.clone()),
            Self::Running(future) => {
                let outcome = ready!(future.as_mut().poll(cx));
                *self = Self::Finished(outcome.clone());
                Poll::Ready(outcome)
            }
        }
    }
}

/// A waker that reaches a thread only while that thread waits for this very waker.
#[derive(Default)]
pub struct Alarm {
    has_rung: AtomicBool,
    listener: AtomicWaker,
}

impl Alarm {
    /// Always ends the step, as an executor must: a future that wakes itself wants to yield.
    pub async fn rung(&self) {
        let mut is_first_poll = true;
        poll_fn(|cx| {
            self.listener.register(cx.waker());
            match (std::mem::take(&mut is_first_poll), self.has_rung.load(SeqCst)) {
                (false, true) => return Poll::Ready(()),
                (true, true) => cx.waker().wake_by_ref(),
                (_, false) => {}
            }
            Poll::Pending
        })
        .await
    }
}

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        self.has_rung.store(true, SeqCst);
        self.listener.wake();
    }
}

pub async fn thread_waker() -> Waker {
    poll_fn(|cx| Poll::Ready(cx.waker().clone())).await
}
