//! One producer and one consumer, with flow control.

use crate::machine::{Canceller, Coop, Escape, Step};
use crate::sync::{Monitor, SendError, TrySendError, Wakeups};
use crate::sys::Ending;
use crate::trace::{Event, ResourceKind};
use futures_core::Stream;
use std::collections::VecDeque;
use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};

/// How far a producer may run ahead of its consumer.
///
/// A producer that fills the window waits until half of it is free, so both sides work in batches
/// and seldom wake each other. An item that is larger than the whole window passes alone.
pub struct Window<T> {
    size: usize,
    weigh: fn(&T) -> usize,
}

impl<T> Window<T> {
    /// At most `count` items, and at least one.
    pub fn items(count: usize) -> Self {
        Self { size: count, weigh: |_| 1 }
    }

    /// At most `count` bytes. An empty item counts as one.
    pub fn bytes(count: usize) -> Self
    where
        T: AsRef<[u8]>,
    {
        Self { size: count, weigh: |item| item.as_ref().len().max(1) }
    }
}

/// Makes a stream, and the handle that feeds it.
///
/// ```
/// use unspool::stream::{self, Window};
///
/// unspool::run(async {
///     let (mut producer, mut consumer) = stream::pipe(Window::items(2));
///     assert!(producer.try_push('a').is_ok() && producer.try_push('b').is_ok());
///     assert!(producer.try_push('c').is_err());
///     assert_eq!(consumer.next_batch().await.unwrap(), ['a', 'b']);
/// });
/// ```
pub fn pipe<T>(window: Window<T>) -> (Producer<T>, Consumer<T>) {
    let state = State {
        items: VecDeque::new(),
        in_flight: 0,
        resume_at: 0,
        producer: None,
        consumer: None,
        producers: 1,
        has_consumer: true,
        failure: None,
    };
    let shared = Arc::new(Shared { window, state: Monitor::new(state) });
    let consumer = Consumer {
        shared: shared.clone(),
        batch: VecDeque::new(),
        owed: 0,
        thread: None,
        coop: Coop::default(),
    };
    (Producer(shared), consumer)
}

/// Feeds a [`Consumer`]. Dropping it ends the stream.
pub struct Producer<T>(Arc<Shared<T>>);

/// A stream with flow control, from [`pipe`] or [`push`](super::push).
#[must_use = "streams do nothing unless polled"]
pub struct Consumer<T> {
    shared: Arc<Shared<T>>,
    /// Taken under one lock, and still in flight. Each has its weight.
    batch: VecDeque<(T, usize)>,
    /// The weight that has been consumed, and that the producer has not been told of.
    owed: usize,
    /// The generator, if the stream has one.
    pub(super) thread: Option<Canceller>,
    coop: Coop,
}

struct Shared<T> {
    window: Window<T>,
    state: Monitor<State<T>>,
}

struct State<T> {
    items: VecDeque<(T, usize)>,
    in_flight: usize,
    /// A producer that waits goes on when no more than this is in flight.
    resume_at: usize,
    producer: Option<Waker>,
    consumer: Option<Waker>,
    producers: u8,
    has_consumer: bool,
    /// How the producer's thread failed, for the consumer once it has had every item.
    failure: Option<Box<Escape>>,
}

fn register(slot: &mut Option<Waker>, waker: &Waker, wakeups: &mut Wakeups) {
    if !slot.as_ref().is_some_and(|old| old.will_wake(waker)) {
        slot.replace(waker.clone()).into_iter().for_each(|old| wakeups.discard(old));
    }
}

impl<T> Producer<T> {
    /// Waits until the window has room for `item`, and adds it to the stream.
    ///
    /// If it is cancelled the item has not been added, and is dropped with the future.
    ///
    /// # Errors
    /// If the consumer is gone.
    pub fn push(&mut self, item: T) -> impl Future<Output = Result<(), SendError<T>>> {
        let (mut item, mut coop) = (Some(item), Coop::default());
        poll_fn(move |cx| {
            ready!(coop.poll_proceed(cx.waker()));
            match self.offer(item.take().expect("polled after it had finished"), Some(cx.waker())) {
                Ok(()) => Poll::Ready(Step::spend(Ok(()))),
                Err(TrySendError::Closed(refused)) => {
                    Poll::Ready(Step::spend(Err(SendError(refused))))
                }
                Err(TrySendError::Full(refused)) => {
                    item = Some(refused);
                    Event::pending(ResourceKind::Send, &*self.0)
                }
            }
        })
    }

    /// Adds `item`, if that would not wait. Any OS thread may call this.
    ///
    /// # Errors
    /// If the window is full, or the consumer is gone.
    pub fn try_push(&mut self, item: T) -> Result<(), TrySendError<T>> {
        self.offer(item, None)
    }

    fn offer(&self, item: T, waker: Option<&Waker>) -> Result<(), TrySendError<T>> {
        let Window { size, weigh } = self.0.window;
        let weight = weigh(&item);
        let fits_at = size.saturating_sub(weight);
        self.0.state.with(|state, wakeups| {
            if !state.has_consumer {
                return Err(TrySendError::Closed(item));
            }
            if state.in_flight > fits_at {
                state.resume_at = fits_at.min(size / 2);
                waker.inspect(|waker| register(&mut state.producer, waker, wakeups));
                return Err(TrySendError::Full(item));
            }
            state.in_flight += weight;
            state.items.push_back((item, weight));
            state.consumer.take().into_iter().for_each(|consumer| wakeups.wake(consumer));
            Ok(())
        })
    }

    /// A second handle, which is not for pushing.
    pub(super) fn twin(&self) -> Self {
        self.0.state.with(|state, _| state.producers += 1);
        Self(Arc::clone(&self.0))
    }

    /// Gives the failure back if the consumer is gone.
    pub(super) fn fail(&self, failure: Box<Escape>) -> Option<Box<Escape>> {
        self.0.state.with(|state, _| match state.has_consumer {
            true => state.failure.replace(failure),
            false => Some(failure),
        })
    }
}

impl<T> Consumer<T> {
    /// Waits for an item, and takes all that there are. `None` is the end of the stream.
    ///
    /// If it is cancelled, it has taken none.
    pub fn next_batch(&mut self) -> impl Future<Output = Option<Vec<T>>> {
        poll_fn(move |cx| {
            ready!(self.coop.poll_proceed(cx.waker()));
            ready!(self.poll_batch(cx));
            self.owed += self.batch.iter().map(|(_, weight)| weight).sum::<usize>();
            let items: Vec<T> = self.batch.drain(..).map(|(item, _)| item).collect();
            self.open_window();
            Poll::Ready(Some(items).filter(|items| !items.is_empty()))
        })
    }

    /// Ready when the batch has an item, or the stream has ended.
    fn poll_batch(&mut self, cx: &Context<'_>) -> Poll<()> {
        if !self.batch.is_empty() {
            return Step::spend(Poll::Ready(()));
        }
        let poll = self.shared.state.with(|state, wakeups| {
            std::mem::swap(&mut state.items, &mut self.batch);
            if self.batch.is_empty() && state.producers > 0 {
                register(&mut state.consumer, cx.waker(), wakeups);
                return Poll::Pending;
            }
            Poll::Ready(state.failure.take_if(|_| self.batch.is_empty()))
        });
        let failure = ready!(Event::after_try(poll, ResourceKind::Receive, &*self.shared));
        failure.map_or(Ending::Value(()), Ending::Escape).resume()
    }

    fn open_window(&mut self) {
        self.shared.state.with(|state, wakeups| {
            state.in_flight -= std::mem::take(&mut self.owed);
            let can_go_on = state.in_flight <= state.resume_at;
            state.producer.take_if(|_| can_go_on).into_iter().for_each(|waker| wakeups.wake(waker));
        });
    }
}

impl<T> Unpin for Consumer<T> {}

impl<T> Stream for Consumer<T> {
    type Item = T;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<T>> {
        ready!(self.coop.poll_proceed(cx.waker()));
        ready!(self.poll_batch(cx));
        let Some((item, weight)) = self.batch.pop_front() else { return Poll::Ready(None) };
        self.owed += weight;
        if self.batch.is_empty() || self.owed >= self.shared.window.size.div_ceil(2) {
            self.open_window();
        }
        Poll::Ready(Some(item))
    }
}

impl<T> Drop for Producer<T> {
    fn drop(&mut self) {
        self.0.state.with(|state, wakeups| {
            state.producers -= 1;
            state.consumer.take().into_iter().for_each(|consumer| wakeups.wake(consumer));
        });
    }
}

impl<T> Drop for Consumer<T> {
    fn drop(&mut self) {
        self.thread.iter().for_each(Canceller::cancel);
        let unread = self.shared.state.with(|state, wakeups| {
            state.has_consumer = false;
            state.producer.take().into_iter().for_each(|producer| wakeups.wake(producer));
            std::mem::take(&mut state.items)
        });
        drop(unread);
    }
}

impl<T> Clone for Window<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Window<T> {}

impl<T> fmt::Debug for Window<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Window").field(&self.size).finish()
    }
}

impl<T> fmt::Debug for Producer<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Producer").field(&self.0.window).finish()
    }
}

impl<T> fmt::Debug for Consumer<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Consumer").field(&self.shared.window).finish()
    }
}
