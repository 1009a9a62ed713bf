//! Starting a call's thread as soon as its message has been read.
//!
//! `capnp-rpc` dispatches a call when it first polls the call's future. That would find a thread
//! that has only just been forked, so each call would be suspended and woken, and a call that
//! depends on it would be queued. With the fork made a poll earlier, a quick method is done
//! by then.

use crate::call::Call;
use capnp::any_pointer::Owned as Any;
use capnp::capability::{Promise, Request};
use capnp::private::capability::{ClientHook, ParamsHook, ResultsHook};
use capnp::{Error, MessageSize};
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, Waker};

/// A client of an object in this process.
#[derive(Clone)]
pub(crate) struct Eager(pub(crate) Rc<dyn ClientHook>);

impl ClientHook for Eager {
    fn call(
        &self,
        interface: u64,
        method: u16,
        params: Box<dyn ParamsHook>,
        results: Box<dyn ResultsHook>,
    ) -> Promise<(), Error> {
        // `capnp-rpc` is about to poll any other call from a peer, which replaces the waker.
        let is_eager = Call::find(&*params).is_some_and(|call| !call.is_redirected);
        let mut promise = self.0.call(interface, method, params, results);
        if is_eager
            && let Poll::Ready(outcome) =
                Pin::new(&mut promise).poll(&mut Context::from_waker(Waker::noop()))
        {
            return outcome.map_or_else(Promise::err, Promise::ok);
        }
        promise
    }

    fn add_ref(&self) -> Box<dyn ClientHook> {
        Box::new(self.clone())
    }

    fn new_call(
        &self,
        interface: u64,
        method: u16,
        size: Option<MessageSize>,
    ) -> Request<Any, Any> {
        self.0.new_call(interface, method, size)
    }

    fn get_brand(&self) -> usize {
        0
    }

    fn get_ptr(&self) -> usize {
        self.0.get_ptr()
    }

    fn get_resolved(&self) -> Option<Box<dyn ClientHook>> {
        None
    }

    fn when_more_resolved(&self) -> Option<Promise<Box<dyn ClientHook>, Error>> {
        None
    }

    fn when_resolved(&self) -> Promise<(), Error> {
        Promise::ok(())
    }
}
