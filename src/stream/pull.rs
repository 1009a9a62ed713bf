use crate::machine::{Coop, Escape, Step};
use crate::primitives::{Mutex, lock};
use futures_core::Stream;
use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};

/// Makes a stream of what `generator` [gives](Yielder::give). It runs within the consumer's polls,
/// only as far as the next item, so it may borrow.
///
/// What it throws goes to the consumer. Dropping the stream drops the generator where it stands,
/// without its [`finally`](crate::exception::finally); [`push`](super::push) does run that.
///
/// ```
/// use unspool::stream;
///
/// unspool::run(async {
///     let mut fibonacci = std::pin::pin!(stream::pull(async |mut out| {
///         let (mut a, mut b) = (1, 2);
///         loop {
///             out.give(a).await;
///             (a, b) = (b, a + b);
///         }
///     }));
///     for expected in [1, 2, 3, 5] {
///         assert_eq!(stream::next(&mut fibonacci).await, Some(expected));
///     }
/// });
/// ```
pub fn pull<T, F>(generator: impl FnOnce(Yielder<T>) -> F) -> Pull<T, F::IntoFuture>
where
    F: IntoFuture<Output = ()>,
{
    let slot = Arc::new(Mutex::new(Slot { item: None, giver: None, taker: None }));
    Pull {
        generator: Some(generator(Yielder(Arc::clone(&slot))).into_future()),
        slot,
        coop: Coop::default(),
    }
}

/// Gives the items of a [`pull`] generator.
pub struct Yielder<T>(Arc<Mutex<Slot<T>>>);

/// The wakers are for a yielder that is under another waker than the stream: in a combinator that
/// has its own, or in another thread.
struct Slot<T> {
    item: Option<T>,
    giver: Option<Waker>,
    taker: Option<Waker>,
}

impl<T> Yielder<T> {
    /// Gives the consumer an item, and waits until it wants another. Once this has been polled the
    /// item is given, unless an earlier one still waits to be taken.
    pub fn give(&mut self, item: T) -> impl Future<Output = ()> {
        let mut item = Some(item);
        poll_fn(move |cx| {
            let mut slot = lock(&self.0);
            if slot.item.is_none() {
                let Some(item) = item.take() else { return Poll::Ready(()) };
                slot.item = Some(item);
            }
            if slot.taker.as_ref().is_some_and(|taker| !taker.will_wake(cx.waker())) {
                let (old, taker) = (slot.giver.replace(cx.waker().clone()), slot.taker.clone());
                drop(slot);
                drop(old);
                taker.into_iter().for_each(Waker::wake);
            }
            Poll::Pending
        })
    }
}

pin_project_lite::pin_project! {
    /// The stream of [`pull`].
    #[must_use = "streams do nothing unless polled"]
    pub struct Pull<T, F> {
        #[pin]
        generator: Option<F>,
        slot: Arc<Mutex<Slot<T>>>,
        coop: Coop,
    }
}

impl<T, F: Future<Output = ()>> Stream for Pull<T, F> {
    type Item = T;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<T>> {
        let mut this = self.project();
        ready!(this.coop.poll_proceed(cx.waker()));
        let mut slot = lock(this.slot);
        let is_stale = !slot.taker.as_ref().is_some_and(|taker| taker.will_wake(cx.waker()));
        let old = is_stale.then(|| slot.taker.replace(cx.waker().clone()));
        let (item, giver) = (slot.item.take(), slot.giver.take());
        drop(slot);
        drop(old);
        giver.into_iter().for_each(Waker::wake);
        if item.is_some() {
            return Poll::Ready(Step::spend(item));
        }
        // The generator outlives this wait for an item, so cancelling that must not reach it.
        if let Some(generator) = this.generator.as_mut().as_pin_mut() {
            let poll = Escape::catch(|| Step::with_cancel_mode(false, || generator.poll(cx)).0);
            if !matches!(poll, Ok(Poll::Pending)) {
                this.generator.set(None);
            }
            if let Err(payload) = poll {
                return Escape::from_payload(payload).raise();
            }
        }
        match lock(this.slot).item.take() {
            None if this.generator.is_some() => Poll::Pending,
            item => Poll::Ready(Step::spend(item)),
        }
    }
}

impl<T> fmt::Debug for Yielder<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Yielder").finish_non_exhaustive()
    }
}

impl<T, F> fmt::Debug for Pull<T, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pull").finish_non_exhaustive()
    }
}
