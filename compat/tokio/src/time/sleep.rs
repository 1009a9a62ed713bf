use super::Instant;
use crate::runtime::{Handle, ShutDown, context, drivers};
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

/// Waits for `duration`.
///
/// # Panics
/// Outside a runtime.
#[track_caller]
#[inline]
pub fn sleep(duration: Duration) -> Sleep {
    sleep_until(Instant::after(duration))
}

/// Waits until `deadline`.
///
/// # Panics
/// Outside a runtime.
#[track_caller]
#[inline]
pub fn sleep_until(deadline: Instant) -> Sleep {
    drivers::require_time();
    let proxy = if context::is_in_task() { None } else { Some(Proxy::new(Handle::current())) };
    Sleep { inner: unspool::time::sleep_until(deadline.into_std()), proxy, has_started: false }
}

pin_project_lite::pin_project! {
    /// The future of [`sleep`] and [`sleep_until`]: an [`unspool::time::Sleep`].
    #[project(!Unpin)]
    #[derive(Debug)]
    #[must_use = "futures do nothing unless awaited"]
    pub struct Sleep {
        inner: unspool::time::Sleep,
        proxy: Option<Box<Proxy>>,
        has_started: bool,
    }
}

/// Only a thread can start a timer, so one sleeps on behalf of any other executor.
#[derive(Debug)]
struct Proxy {
    handle: Handle,
    sleeper: Option<(unspool::JoinHandle<()>, Waker)>,
}

impl Sleep {
    /// When it is due.
    pub fn deadline(&self) -> Instant {
        self.inner.deadline().into()
    }

    /// Whether it has been polled or reset, and its deadline has come.
    pub fn is_elapsed(&self) -> bool {
        self.has_started && self.deadline() <= Instant::now()
    }

    /// Starts over with another deadline.
    pub fn reset(self: Pin<&mut Self>, deadline: Instant) {
        let this = self.project();
        *this.has_started = true;
        this.inner.reset(deadline.into_std());
        this.proxy.as_mut().and_then(|proxy| proxy.stop()).into_iter().for_each(Waker::wake);
    }
}

impl Future for Sleep {
    type Output = ();

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let this = self.project();
        *this.has_started = true;
        if let Some(proxy) = this.proxy {
            assert!(!proxy.handle.0.is_closed(), "{ShutDown}");
        }
        if context::is_in_task() {
            return Pin::new(this.inner).poll(cx);
        }
        this.proxy
            .get_or_insert_with(|| Proxy::new(Handle::current()))
            .poll(this.inner.deadline(), cx)
    }
}

impl Proxy {
    fn new(handle: Handle) -> Box<Self> {
        Box::new(Self { handle, sleeper: None })
    }

    #[cold]
    fn poll(&mut self, deadline: std::time::Instant, cx: &mut Context<'_>) -> Poll<()> {
        let runtime = &self.handle.0;
        if runtime.enter(unspool::time::now) >= deadline {
            return Poll::Ready(());
        }
        let start = || (runtime.fork(unspool::time::sleep_until(deadline)), cx.waker().clone());
        let (sleeper, waker) = self.sleeper.get_or_insert_with(start);
        waker.clone_from(cx.waker());
        let outcome = ready!(Pin::new(sleeper).poll(cx));
        self.sleeper = None;
        assert!(outcome.is_ok(), "{ShutDown}");
        Poll::Ready(())
    }

    /// Returns the waker of whoever was waiting.
    fn stop(&mut self) -> Option<Waker> {
        let (sleeper, waker) = self.sleeper.take()?;
        sleeper.cancel();
        Some(waker)
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.stop();
    }
}
