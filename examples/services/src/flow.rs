//! Back pressure for `-> stream` methods.
//!
//! `capnp-rpc`'s own controller counts only bytes, so a stream of small calls would pass the
//! peer's limit on pending calls. It also keeps a task for each stream until the connection ends.

use crate::link::Link;
use crate::waiter::Waiter;
use capnp::Error;
use capnp::capability::Promise;
use capnp_rpc::{FlowController, OutgoingMessage};
use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::future::poll_fn;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, Waker, ready};

/// Calls that have been sent and not answered.
#[derive(Clone, Copy, Default)]
pub(crate) struct InFlight {
    calls: usize,
    bytes: usize,
}

struct Stream {
    link: Rc<Link>,
    /// Each call's answer and size. A stream's calls are served one by one, so in this order.
    answers: RefCell<VecDeque<(Promise<(), Error>, usize)>>,
    bytes: Cell<usize>,
    failure: RefCell<Option<Error>>,
    senders: RefCell<Vec<Waker>>,
    collector: Waiter,
    has_client: Cell<bool>,
    /// Whether the latest sender had to wait, and has not come back.
    is_interrupted: Cell<bool>,
}

/// Returns a stream's controller, and the task that collects its answers.
pub(crate) fn new_stream(link: Rc<Link>) -> (Box<dyn FlowController>, Promise<(), Error>) {
    let stream = Rc::new(Stream {
        link,
        answers: RefCell::default(),
        bytes: Cell::new(0),
        failure: RefCell::new(None),
        senders: RefCell::default(),
        collector: Waiter::default(),
        has_client: Cell::new(true),
        is_interrupted: Cell::new(false),
    });
    let controller = Box::new(Controller(Rc::clone(&stream)));
    (controller, Promise::from_future(poll_fn(move |cx| stream.poll_collect(cx).map(Ok))))
}

impl Stream {
    /// All streams together keep to half of this side's limits, which the peer's are taken to
    /// equal. But each may have one call under way, so that a stalled stream stops no other.
    fn has_room(&self) -> bool {
        let (options, all) = (&self.link.options, self.link.streaming.get());
        self.is_drained()
            || self.bytes.get() < options.stream_window
                && all.calls < options.pending_calls / 2
                && all.bytes < options.pending_bytes / 2
    }

    fn is_drained(&self) -> bool {
        self.answers.borrow().is_empty()
    }

    fn poll_until(&self, cx: &Context<'_>, is_met: fn(&Self) -> bool) -> Poll<capnp::Result<()>> {
        if let Some(error) = &*self.failure.borrow() {
            return Poll::Ready(Err(error.clone()));
        }
        if is_met(self) {
            return Poll::Ready(Ok(()));
        }
        let mut senders = self.senders.borrow_mut();
        if !senders.last().is_some_and(|last| last.will_wake(cx.waker())) {
            senders.push(cx.waker().clone());
        }
        Poll::Pending
    }

    fn poll_collect(&self, cx: &mut Context<'_>) -> Poll<()> {
        self.collector.register(cx);
        if !self.has_client.get() && self.is_interrupted.get() {
            // The sender was cancelled, so its calls are too.
            while self.pop() {}
        }
        while !self.is_drained() {
            let answer = ready!(Pin::new(&mut self.answers.borrow_mut()[0].0).poll(cx));
            self.pop();
            if let Err(error) = answer {
                self.failure.borrow_mut().get_or_insert(error);
            }
            self.senders.take().into_iter().for_each(Waker::wake);
        }
        if self.has_client.get() { Poll::Pending } else { Poll::Ready(()) }
    }

    fn pop(&self) -> bool {
        let Some((_, size)) = self.answers.borrow_mut().pop_front() else { return false };
        let InFlight { calls, bytes } = self.link.streaming.get();
        self.link.streaming.set(InFlight { calls: calls - 1, bytes: bytes - size });
        self.bytes.set(self.bytes.get() - size);
        true
    }
}

struct Controller(Rc<Stream>);

impl FlowController for Controller {
    fn send(
        &mut self,
        message: Box<dyn OutgoingMessage>,
        answer: Promise<(), Error>,
    ) -> Promise<(), Error> {
        let (stream, size) = (Rc::clone(&self.0), message.size_in_words() * 8);
        // At once, to keep its place among other calls. The wait is before the next one.
        drop(message.send());
        if stream.is_drained() {
            stream.collector.wake();
        }
        stream.answers.borrow_mut().push_back((answer, size));
        stream.bytes.set(stream.bytes.get() + size);
        let InFlight { calls, bytes } = stream.link.streaming.get();
        stream.link.streaming.set(InFlight { calls: calls + 1, bytes: bytes + size });
        let mut wait = Wait { stream, is_waiting: false };
        Promise::from_future(poll_fn(move |cx| wait.poll(cx)))
    }

    fn wait_all_acked(&mut self) -> Promise<(), Error> {
        let stream = Rc::clone(&self.0);
        Promise::from_future(poll_fn(move |cx| stream.poll_until(cx, Stream::is_drained)))
    }
}

impl Drop for Controller {
    fn drop(&mut self) {
        self.0.has_client.set(false);
        self.0.collector.wake();
    }
}

/// A sender's wait for room.
struct Wait {
    stream: Rc<Stream>,
    is_waiting: bool,
}

impl Wait {
    fn poll(&mut self, cx: &Context<'_>) -> Poll<capnp::Result<()>> {
        let room = self.stream.poll_until(cx, Stream::has_room);
        self.is_waiting = room.is_pending();
        room
    }
}

impl Drop for Wait {
    fn drop(&mut self) {
        self.stream.is_interrupted.set(self.is_waiting);
        if self.is_waiting {
            self.stream.collector.wake();
        }
    }
}
