//! Futures that are polled by hand.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::task::{Context, Poll, Wake, Waker};

#[derive(Default)]
pub struct Flag(AtomicBool);

impl Flag {
    pub fn is_set(&self) -> bool {
        self.0.load(SeqCst)
    }
}

impl Wake for Flag {
    fn wake(self: Arc<Self>) {
        self.0.store(true, SeqCst);
    }
}

/// A future that gets a new waker at each poll, and must wake the latest before it finishes.
pub struct Task<'a, T> {
    future: Pin<Box<dyn Future<Output = T> + 'a>>,
    flag: Option<Arc<Flag>>,
}

impl<'a, T> Task<'a, T> {
    pub fn new(future: impl Future<Output = T> + 'a) -> Self {
        Self { future: Box::pin(future), flag: None }
    }

    /// Polls it once, and it must be pending.
    #[track_caller]
    pub fn waiting(future: impl Future<Output = T> + 'a) -> Self {
        let mut task = Self::new(future);
        assert!(task.poll().is_pending());
        task
    }

    #[track_caller]
    pub fn poll(&mut self) -> Poll<T> {
        let is_due = self.flag.is_none() || self.is_woken();
        let waker = Waker::from(Arc::clone(self.flag.insert(Arc::default())));
        let poll = self.future.as_mut().poll(&mut Context::from_waker(&waker));
        assert!(is_due || poll.is_pending(), "it finished without having been woken");
        poll
    }

    #[track_caller]
    pub fn finish(mut self) -> T {
        let Poll::Ready(output) = self.poll() else { panic!("it is pending") };
        output
    }

    pub fn is_woken(&self) -> bool {
        self.flag.as_ref().is_some_and(|flag| flag.is_set())
    }
}

/// The result of a future that must not have to wait.
#[track_caller]
pub fn now<T>(future: impl Future<Output = T>) -> T {
    Task::new(future).finish()
}
