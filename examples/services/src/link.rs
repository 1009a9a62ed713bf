//! The state of one connection, which its driver, `capnp-rpc` and the calls' threads share.

use crate::Options;
use crate::call::{Call, Stage};
use crate::cause::Cause;
use crate::flow::InFlight;
use crate::gate::Gate;
use crate::names::Names;
use crate::network::Incoming;
use crate::stand_ins::Spare;
use crate::tables::{Admission, Fault, Finish, Tables, Verdict};
use crate::waiter::Waiter;
use crate::wire::{Decoder, Outbox, Segments};
use capnp::Error;
use capnp::message::{Builder, HeapAllocator, Reader, ReaderOptions, ReaderSegments};
use capnp_rpc::rpc_capnp::{exception, message};
use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::rc::Rc;
use std::task::{Context, Poll};
use unspool::cancel::Token;
use unspool::sync::SetOnce;

/// The levels that the protocol's own structs take, around parameters and results.
const ENVELOPE_NESTING: i32 = 4;

/// Why a connection has ended.
#[derive(Clone)]
pub(crate) struct Ending {
    /// What every call fails with.
    pub(crate) error: Error,
    /// Whether one side simply closed it.
    pub(crate) is_orderly: bool,
}

pub(crate) struct Link {
    /// The other side's name, for messages.
    pub(crate) peer: String,
    pub(crate) options: Options,
    pub(crate) decoder: RefCell<Decoder>,
    pub(crate) outbox: RefCell<Outbox>,
    tables: RefCell<Tables>,
    /// A message that waits for a call to return, as one that ends too long a chain does.
    postponed: RefCell<Option<Segments>>,
    /// The total over all streams.
    pub(crate) streaming: Cell<InFlight>,
    /// Whether `capnp-rpc` has taken every whole message.
    pub(crate) needs_bytes: Cell<bool>,
    /// Whether the connection is to close once nothing uses it.
    pub(crate) is_detached: Cell<bool>,
    pub(crate) driver: Waiter,
    /// `capnp-rpc`'s wait for a message.
    pub(crate) receiver: Waiter,
    /// The task that ends a poll of `capnp-rpc` early.
    pub(crate) brake: Waiter,
    pub(crate) gate: Gate,
    pub(crate) names: Names,
    /// Whether the peer has shown life lately, and whether it has been given up.
    pub(crate) was_heard: Cell<bool>,
    pub(crate) is_dead: Cell<bool>,
    /// Whether a call has got its thread in this step of the driver.
    pub(crate) has_forked: Cell<bool>,
    pub(crate) stand_ins: Spare,
    calls: Cell<u64>,
    threads: Cell<usize>,
    ending: RefCell<Option<Ending>>,
    /// Set when the streams are closed and the calls' threads have ended.
    pub(crate) closed: SetOnce<Ending>,
}

impl Link {
    pub(crate) fn new(peer: String, options: &Options) -> Rc<Self> {
        Rc::new(Self {
            peer,
            options: options.clone(),
            decoder: RefCell::new(Decoder::new(options.message_bytes)),
            outbox: RefCell::default(),
            tables: RefCell::new(Tables::new(options)),
            postponed: RefCell::new(None),
            streaming: Cell::default(),
            needs_bytes: Cell::new(true),
            is_detached: Cell::new(false),
            driver: Waiter::default(),
            receiver: Waiter::default(),
            brake: Waiter::default(),
            gate: Gate::default(),
            names: Names::default(),
            was_heard: Cell::new(false),
            is_dead: Cell::new(false),
            has_forked: Cell::new(false),
            stand_ins: Spare::default(),
            calls: Cell::new(0),
            threads: Cell::new(0),
            ending: RefCell::new(None),
            closed: SetOnce::new(),
        })
    }

    /// The next message for `capnp-rpc`, which handles it before anything else happens.
    pub(crate) fn poll_receive(self: &Rc<Self>, cx: &Context<'_>) -> Poll<capnp::Result<Incoming>> {
        loop {
            if let Some(ending) = self.ending() {
                return Poll::Ready(Err(ending.error));
            }
            if let Some(finish) = self.tables.borrow_mut().next_finish() {
                return Poll::Ready(Ok(Incoming::Made(finish_message(finish))));
            }
            if self.is_clogged() || self.should_yield() {
                break;
            }
            let next = match self.postponed.take() {
                None => self.decoder.borrow_mut().next().map_err(Fault::Violation),
                postponed => Ok(postponed),
            };
            if let Ok(None) = next {
                self.needs_bytes.set(true);
                break;
            }
            match next.and_then(|segments| self.admit(segments.expect("just checked"))) {
                Ok(Some(message)) => return Poll::Ready(Ok(message)),
                Ok(None) if self.is_postponing() => break,
                Ok(None) => {}
                Err(fault) => self.fail(fault),
            }
        }
        self.receiver.register(cx);
        Poll::Pending
    }

    /// Whether more replies wait than a peer that keeps to the limits could have caused. Only then
    /// does reading stop, as two sides that both stopped would wait for each other for ever.
    pub(crate) fn is_clogged(&self) -> bool {
        let limit = self.options.pending_calls.saturating_add(self.options.capabilities);
        self.outbox.borrow().replies() / 2 > limit
    }

    pub(crate) fn is_postponing(&self) -> bool {
        self.postponed.borrow().is_some()
    }

    /// How many calls the peer has made.
    pub(crate) fn calls(&self) -> u64 {
        self.calls.get()
    }

    /// `None` if the message is not for `capnp-rpc`, or not yet.
    fn admit(self: &Rc<Self>, segments: Segments) -> Result<Option<Incoming>, Fault> {
        let bytes = segments.bytes();
        let last = segments.len() as u32 - 1;
        let cause = segments.get_segment(last).filter(|_| last > 0).and_then(Cause::parse);
        let options = ReaderOptions {
            // In words, so eight times the largest message.
            traversal_limit_in_words: Some(self.options.message_bytes),
            nesting_limit: i32::from(self.options.nesting) + ENVELOPE_NESTING,
        };
        let reader = Reader::new(segments, options);
        let new_call = |Admission { refusal, is_redirected, with_promises }| {
            self.calls.set(self.calls.get() + 1);
            Rc::new(Call {
                link: Rc::downgrade(self),
                number: self.calls.get(),
                cause: cause.map(Box::new),
                refusal,
                is_redirected,
                with_promises,
                token: Token::new(),
                stage: Cell::new(Stage::Arrived),
            })
        };
        let verdict = self.tables.borrow_mut().receive(reader.get_root()?, bytes, new_call)?;
        Ok(match verdict {
            Verdict::Deliver => Some(Incoming::Read(reader, None)),
            Verdict::DeliverCall(call) => Some(Incoming::Read(reader, Some(call))),
            Verdict::Withhold => None,
            Verdict::Later => {
                self.postponed.replace(Some(reader.into_segments()));
                None
            }
        })
    }

    /// Queues a message that `capnp-rpc` has built.
    pub(crate) fn send(&self, message: &Rc<Builder<HeapAllocator>>) -> capnp::Result<()> {
        let root: message::Reader<'_> = message.get_root_as_reader()?;
        let is_call = match root.which()? {
            // `say_goodbye` writes a better one.
            message::Abort(_) => return Ok(()),
            kind => matches!(kind, message::Call(_)),
        };
        let mut tables = self.tables.borrow_mut();
        tables.send(root)?;
        if tables.has_finish() || self.is_postponing() {
            self.receiver.wake();
        }
        let note = if is_call && self.options.send_causes { Cause::note() } else { Vec::new() };
        let mut outbox = self.outbox.borrow_mut();
        outbox.push(message, &note, !is_call);
        self.gate.on_queued(outbox.bytes());
        self.driver.wake();
        Ok(())
    }

    /// Queues a message that every implementation sends back as unimplemented.
    pub(crate) fn ping(&self) {
        let ping = small_message(|root| root.init_obsolete_delete().clear());
        self.outbox.borrow_mut().push(&Rc::new(ping), &[], false);
        self.driver.wake();
    }

    /// Queues the last message, which tells the peer why the connection has ended.
    pub(crate) fn say_goodbye(&self, ending: &Ending) {
        let abort = small_message(|root| {
            let mut abort = root.init_abort();
            if ending.is_orderly {
                abort.set_type(exception::Type::Disconnected);
                abort.set_reason("the peer closed the connection");
            } else {
                abort.set_reason(&ending.error.extra);
            }
        });
        self.outbox.borrow_mut().push(&Rc::new(abort), &[], false);
    }

    fn fail(&self, fault: Fault) {
        let peer = &self.peer;
        match fault {
            Fault::Malformed(error) => {
                self.cut(format!("{peer} sent a malformed message: {error}"))
            }
            Fault::Violation(phrase) => self.cut(format!("{peer} {phrase}")),
            Fault::Abort(Some(reason)) => self.cut(format!("{peer} hung up, saying: {reason}")),
            Fault::Abort(None) => self.close(format!("{peer} closed the connection")),
        }
    }

    /// Ends the connection in failure, unless it has ended already.
    pub(crate) fn cut(&self, reason: String) {
        self.end(Ending { error: Error::disconnected(reason), is_orderly: false });
    }

    /// Ends the connection in good order, unless it has ended already.
    pub(crate) fn close(&self, reason: String) {
        self.end(Ending { error: Error::disconnected(reason), is_orderly: true });
    }

    pub(crate) fn close_here(&self) {
        self.close(format!("the connection to {} was closed by this side", self.peer));
    }

    fn end(&self, ending: Ending) {
        if !self.has_ended() {
            *self.ending.borrow_mut() = Some(ending);
            self.receiver.wake();
            self.driver.wake();
        }
    }

    pub(crate) fn ending(&self) -> Option<Ending> {
        self.ending.borrow().clone()
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.ending.borrow().is_some()
    }

    pub(crate) fn is_unused(&self) -> bool {
        self.is_detached.get() && self.tables.borrow().are_empty()
    }

    pub(crate) fn cancel_calls(&self) {
        self.tables.borrow().cancel_all();
    }

    /// Whether a new thread should run first, so that `capnp-rpc` may find its results ready.
    pub(crate) fn should_yield(&self) -> bool {
        self.has_forked.get() && !self.has_ended()
    }

    pub(crate) fn count_thread(self: &Rc<Self>) -> Running {
        self.brake.wake();
        self.has_forked.set(true);
        self.threads.set(self.threads.get() + 1);
        Running(Rc::clone(self))
    }

    /// Waits for the calls' threads to end. Only the driver may.
    pub(crate) async fn threads_ended(&self) {
        poll_fn(|cx| {
            self.driver.register(cx);
            if self.threads.get() == 0 { Poll::Ready(()) } else { Poll::Pending }
        })
        .await;
    }
}

/// Counts a call's thread for as long as it lives.
pub(crate) struct Running(Rc<Link>);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.threads.set(self.0.threads.get() - 1);
        if self.0.has_ended() {
            self.0.driver.wake();
        }
    }
}

fn small_message(fill: impl FnOnce(message::Builder<'_>)) -> Builder<HeapAllocator> {
    let mut message = Builder::new(HeapAllocator::new().first_segment_words(16));
    fill(message.init_root());
    message
}

fn finish_message(Finish { id, release }: Finish) -> Builder<HeapAllocator> {
    small_message(|root| {
        let mut finish = root.init_finish();
        finish.set_question_id(id);
        finish.set_release_result_caps(release);
    })
}
