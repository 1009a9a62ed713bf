//! A [`Link`] in the shape that `capnp-rpc` asks of a network.

use crate::call::Call;
use crate::link::Link;
use crate::wire::Segments;
use crate::{flow, forwarding, stand_ins};
use capnp::capability::Promise;
use capnp::message::{Builder, HeapAllocator, Reader};
use capnp::traits::ImbueMut;
use capnp::{Error, any_pointer};
use capnp_rpc::{Connection, FlowController, IncomingMessage, OutgoingMessage, VatNetwork};
use std::future::{pending, poll_fn};
use std::rc::Rc;
use std::task::Poll;

/// `capnp-rpc` asks for 8 KiB of zeros for every call, and too little for some small messages,
/// which then take two segments. A message that outgrows this gets further segments.
const FIRST_SEGMENT_WORDS: u32 = 64;
/// What it asks for a call, and for nothing else.
const CALL_HINT: u32 = 1024;

/// A network with one other party, which therefore needs no name.
pub(crate) struct Network {
    link: Rc<Link>,
    is_accepted: bool,
}

impl Network {
    pub(crate) fn new(link: Rc<Link>) -> Self {
        Self { link, is_accepted: false }
    }
}

impl VatNetwork<()> for Network {
    fn connect(&mut self, (): ()) -> Option<Box<dyn Connection<()>>> {
        Some(Box::new(Peer(Rc::clone(&self.link))))
    }

    fn accept(&mut self) -> Promise<Box<dyn Connection<()>>, Error> {
        if std::mem::replace(&mut self.is_accepted, true) {
            return Promise::from_future(pending());
        }
        Promise::ok(Box::new(Peer(Rc::clone(&self.link))))
    }

    /// The driver does the I/O, and decides when the end has come.
    ///
    /// This future has another use. `capnp-rpc` polls its tasks, this one among them, until two
    /// have woken themselves. So it ends the poll in which a call's thread was forked, before
    /// `capnp-rpc` can look for that thread's results. Only speed depends on that.
    fn drive_until_shutdown(&mut self) -> Promise<(), Error> {
        let (link, mut calls) = (Rc::clone(&self.link), 0);
        Promise::from_future(poll_fn(move |cx| {
            // If the last poll ended before this task's turn, the next call is probably due.
            let is_behind = std::mem::replace(&mut calls, link.calls()) != link.calls();
            if is_behind || link.should_yield() {
                cx.waker().wake_by_ref();
            }
            link.brake.register(cx);
            Poll::Pending
        }))
    }
}

struct Peer(Rc<Link>);

impl Connection<()> for Peer {
    fn get_peer_vat_id(&self) {}

    fn new_outgoing_message(&mut self, size_hint: u32) -> Box<dyn OutgoingMessage> {
        let message = Builder::new(HeapAllocator::new().first_segment_words(FIRST_SEGMENT_WORDS));
        let is_call = size_hint == CALL_HINT;
        Box::new(Outgoing {
            message,
            link: Rc::clone(&self.0),
            stand_ins: if is_call { self.0.stand_ins.take() } else { Vec::new() },
            is_forwarded: is_call && forwarding::current().is_some(),
        })
    }

    fn receive_incoming_message(&mut self) -> Promise<Option<Box<dyn IncomingMessage>>, Error> {
        let link = Rc::clone(&self.0);
        Promise::from_future(poll_fn(move |cx| {
            link.poll_receive(cx).map_ok(|it| Some(Box::new(it) as Box<dyn IncomingMessage>))
        }))
    }

    fn new_stream(&mut self) -> (Box<dyn FlowController>, Promise<(), Error>) {
        flow::new_stream(Rc::clone(&self.0))
    }

    fn shutdown(&mut self, result: capnp::Result<()>) -> Promise<(), Error> {
        // Unless the link has ended already, `capnp-rpc` has found a fault of its own.
        if let Err(error) = result {
            self.0.cut(format!("{} broke the protocol: {error}", self.0.peer));
        }
        Promise::ok(())
    }
}

pub(crate) enum Incoming {
    Read(Reader<Segments>, Option<Rc<Call>>),
    /// In the place of one that was withheld.
    Made(Builder<HeapAllocator>),
}

impl IncomingMessage for Incoming {
    fn get_body(&self) -> capnp::Result<any_pointer::Reader<'_>> {
        match self {
            Self::Read(reader, call) => {
                call.as_ref().map_or(Ok(()), Call::on_read)?;
                reader.get_root()
            }
            Self::Made(builder) => builder.get_root_as_reader(),
        }
    }
}

impl Drop for Incoming {
    fn drop(&mut self) {
        if let Self::Read(_, Some(call)) = self {
            call.on_drop();
        }
    }
}

struct Outgoing {
    message: Builder<HeapAllocator>,
    link: Rc<Link>,
    stand_ins: stand_ins::Table,
    is_forwarded: bool,
}

impl OutgoingMessage for Outgoing {
    fn get_body(&mut self) -> capnp::Result<any_pointer::Builder<'_>> {
        let mut root: any_pointer::Builder<'_> = self.message.get_root()?;
        if self.is_forwarded {
            stand_ins::grow(&mut self.stand_ins, root.target_size()?.cap_count as usize);
        }
        root.imbue_mut(&mut self.stand_ins);
        Ok(root)
    }

    fn get_body_as_reader(&self) -> capnp::Result<any_pointer::Reader<'_>> {
        self.message.get_root_as_reader()
    }

    fn send(self: Box<Self>) -> (Promise<(), Error>, Rc<Builder<HeapAllocator>>) {
        let message = Rc::new(self.message);
        self.link.stand_ins.put_back(self.stand_ins);
        // `capnp-rpc` ignores the promise, and a message that is lost would leave a call hanging.
        if let Err(error) = self.link.send(&message) {
            self.link.cut(format!("cannot send to {}: {error}", self.link.peer));
        }
        (Promise::ok(()), message)
    }

    fn take(self: Box<Self>) -> Builder<HeapAllocator> {
        self.message
    }

    fn size_in_words(&self) -> usize {
        self.message.size_in_words()
    }
}
