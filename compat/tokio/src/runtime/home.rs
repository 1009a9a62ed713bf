//! Which runtime serves a socket or a file, also when another executor polls it.
//!
//! Only an unspool thread can ask for I/O. So a poll outside any task is [captured](capture), and a
//! thread of the runtime makes its calls.

use super::{Handle, context};
use std::error::Error;
use std::pin::Pin;
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::task::{Context, Poll, Wake, Waker};
use std::{fmt, io};
use unspool::future::capture;
use unspool::sync::oneshot;

/// The runtime in which a socket was made. With none, it is the current one at each poll.
#[derive(Clone)]
pub(crate) struct Home(Option<Handle>);

impl Home {
    /// For what belongs to no runtime, such as a file.
    pub(crate) const ANY: &Self = &Self(None);

    pub(crate) fn current() -> Self {
        Self(Handle::try_current().ok())
    }

    /// Runs `poll`, of one of unspool's types.
    ///
    /// # Panics
    /// If there is neither a home nor a current runtime.
    #[inline]
    pub(crate) fn poll<T>(
        &self,
        cx: &mut Context<'_>,
        poll: impl FnOnce(&mut Context<'_>) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        if !context::is_in_task() || (self.0.is_none() && context::has_entered_an_ended_runtime()) {
            return self.poll_outside(cx, poll);
        }
        match poll(cx) {
            Poll::Pending if self.has_ended() => Poll::Ready(Err(shut_down())),
            poll => poll,
        }
    }

    /// Has each poll of `future` go through [`poll`](Self::poll).
    #[inline]
    pub(crate) fn run<F>(&self, future: F) -> AtHome<'_, F> {
        AtHome { home: self, future }
    }

    /// For a caller in a task, whose own runtime cannot have ended.
    #[inline]
    fn has_ended(&self) -> bool {
        self.0.as_ref().is_some_and(|Handle(home)| {
            unspool::Handle::with_current(|current| current == home) != Some(true)
                && home.is_closed()
        })
    }

    #[cold]
    fn poll_outside<T>(
        &self,
        cx: &Context<'_>,
        poll: impl FnOnce(&mut Context<'_>) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        let Handle(runtime) = self.0.clone().unwrap_or_else(Handle::current);
        if runtime.is_closed() {
            return Poll::Ready(Err(shut_down()));
        }
        let (relay, wait_is_over) = Relay::to(cx.waker());
        let (alarm, waker) = (WakeOnDrop(Arc::downgrade(&relay)), Waker::from(relay));
        let (poll, calls) = runtime.enter(|| capture(|| poll(&mut Context::from_waker(&waker))));
        if poll.is_pending() || !calls.is_empty() {
            // It stays, so that the runtime's end drops the alarm.
            runtime.fork(async move {
                let _alarm = alarm;
                calls.await;
                let _ = wait_is_over.await;
            });
        } else {
            alarm.disarm();
        }
        poll
    }
}

impl fmt::Debug for Home {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}

/// Another executor's waker, with a sender that is dropped once it is woken or nobody holds it.
struct Relay(Mutex<Option<(Waker, oneshot::Sender<()>)>>);

impl Relay {
    fn to(waker: &Waker) -> (Arc<Self>, oneshot::Receiver<()>) {
        let (sender, receiver) = oneshot::channel();
        (Arc::new(Self(Mutex::new(Some((waker.clone(), sender))))), receiver)
    }
}

impl Wake for Relay {
    fn wake(self: Arc<Self>) {
        let waiting = self.0.lock().unwrap_or_else(PoisonError::into_inner).take();
        if let Some((waker, _sender)) = waiting {
            waker.wake();
        }
    }
}

struct WakeOnDrop(Weak<Relay>);

impl WakeOnDrop {
    fn disarm(mut self) {
        self.0 = Weak::new();
    }
}

impl Drop for WakeOnDrop {
    fn drop(&mut self) {
        if let Some(relay) = self.0.upgrade() {
            relay.wake();
        }
    }
}

pin_project_lite::pin_project! {
    /// The future of [`Home::run`].
    pub(crate) struct AtHome<'a, F> {
        home: &'a Home,
        #[pin]
        future: F,
    }
}

// SAFETY: nothing reaches the future through a shared reference. tokio's futures are `Sync`.
#[allow(unsafe_code)]
unsafe impl<F: Send> Sync for AtHome<'_, F> {}

impl<T, F: Future<Output = io::Result<T>>> Future for AtHome<'_, F> {
    type Output = io::Result<T>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<T>> {
        let this = self.project();
        this.home.poll(cx, |cx| this.future.poll(cx))
    }
}

/// It has tokio's words, which people search for.
#[derive(Debug)]
pub(crate) struct ShutDown;

impl fmt::Display for ShutDown {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("A Tokio 1.x context was found, but it is being shutdown.")
    }
}

impl Error for ShutDown {}

#[cold]
pub(super) fn shut_down() -> io::Error {
    io::Error::other(ShutDown)
}

/// Whether `error` says that the runtime of a socket, or the one that was entered, has shut down.
pub fn is_rt_shutdown_err(error: &io::Error) -> bool {
    error.get_ref().is_some_and(|cause| cause.is::<ShutDown>())
}
