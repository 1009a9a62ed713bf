//! The life of a connection, which is one thread.

use crate::limits::DRAIN_GRACE;
use crate::registry::Slot;
use crate::request::{self, Method, Persistence, Request};
use crate::resource::Miss;
use crate::response::Response;
use crate::server::Server;
use crate::status::Status;
use crate::transport::{Flow, Input, Transport};
use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};
use unspool::io::Buffer;
use unspool::time::{Elapsed, Timeout, now, timeout_at};

/// All that an idle connection holds, beside its wait.
pub(crate) struct Connection {
    transport: Transport,
    server: Arc<Server>,
    slot: Slot,
    client: IpAddr,
    /// For the input that is awaited.
    deadline: Instant,
    phase: Phase,
}

#[derive(PartialEq)]
enum Phase {
    /// The deadline runs from accept to the end of the first request.
    New,
    KeptAlive,
    /// Waiting briefly for a last request.
    Draining,
    Closed,
}

/// What ends a connection's idling, unless its deadline does.
enum Event {
    Received(io::Result<Buffer>),
    DrainBegan,
}

impl Connection {
    pub(crate) fn new(
        transport: Transport,
        client: IpAddr,
        server: Arc<Server>,
        slot: Slot,
    ) -> Self {
        let deadline = now() + server.limits.header_timeout;
        Self { transport, server, slot, client, deadline, phase: Phase::New }
    }

    /// Answers requests until the client leaves, misses a deadline or is told to go.
    #[expect(clippy::manual_async_fn, reason = "an `async fn` would hold `self` twice")]
    pub(crate) fn serve(mut self) -> impl Future<Output = io::Result<()>> {
        async move {
            self.server.registry.wake_on_drain(&self.slot).await;
            while self.phase != Phase::Closed {
                let event = self.idle().await;
                // A thread is as large as its deepest call. With that call on the heap, an idle
                // connection does not pay for the state of a busy one.
                Box::pin(self.handle(event)).await?;
            }
            Ok(())
        }
    }

    async fn handle(&mut self, event: Result<Event, Elapsed>) -> io::Result<()> {
        let mut input = Input::default();
        match event {
            Ok(Event::Received(bytes)) => {
                self.transport.absorb(bytes?, &mut input, self.deadline).await?;
            }
            Ok(Event::DrainBegan) => self.enter(Phase::Draining, DRAIN_GRACE),
            Err(Elapsed { .. }) => input.flow = Flow::Ended,
        }
        // TLS may have given nothing yet. Then the deadline stands, so it covers the handshake.
        while !input.bytes.is_empty() {
            let request = self.read_request(&mut input).await;
            let mut response = match &request {
                Ok(request) => self.respond(request).await,
                Err(status) => Response::refusal(*status, Method::guess(&input.bytes)),
            };
            if self.server.registry.is_draining() {
                response.persistence = Persistence::Close;
            }
            let length = request.map_or(input.bytes.len(), |request| request.length);
            self.send(&mut response, &input.bytes[..length]).await?;
            if response.persistence == Persistence::Close {
                self.phase = Phase::Closed;
                return self.transport.linger().await;
            }
            input.bytes.drain(..length);
            self.enter(Phase::KeptAlive, self.server.limits.idle_timeout);
        }
        if input.flow == Flow::Ended {
            self.phase = Phase::Closed;
            self.transport.notify_close().await?;
        }
        Ok(())
    }

    /// Waits for input, and holds no buffer meanwhile.
    fn idle(&self) -> Timeout<impl Future<Output = Event>> {
        let mut receiving = self.transport.stream.receive();
        let event = poll_fn(move |cx| {
            if self.phase != Phase::Draining && self.server.registry.is_draining() {
                return Poll::Ready(Event::DrainBegan);
            }
            Pin::new(&mut receiving).poll(cx).map(Event::Received)
        });
        timeout_at(self.deadline, event)
    }

    /// Reads until `input` holds a whole request.
    async fn read_request(&mut self, input: &mut Input) -> Result<Request, Status> {
        let mut deadline = (self.phase == Phase::New).then_some(self.deadline);
        loop {
            if input.flow == Flow::LacksTls {
                return Err(Status::TlsRequired);
            }
            if let Some(request) = request::parse(&input.bytes)? {
                return Ok(request);
            }
            if input.flow == Flow::Ended {
                return Err(Status::BadRequest);
            }
            let deadline =
                *deadline.get_or_insert_with(|| now() + self.server.limits.header_timeout);
            self.transport.read(input, deadline).await.map_err(|error| match error.kind() {
                ErrorKind::TimedOut => Status::RequestTimeout,
                _ => Status::BadRequest,
            })?;
        }
    }

    async fn respond(&self, request: &Request) -> Response {
        let Server { site, error_log, .. } = &*self.server;
        let response = if request.target.is_https() && !self.transport.is_encrypted() {
            Response::error(Status::MisdirectedRequest)
        } else if request.method == Method::Options {
            Response::options()
        } else {
            match site.find(request.target.key()).await {
                Ok(resource) => Response::of(resource, request),
                Err(Miss::Folder) => Response::redirect(&request.target.location_with_slash()),
                Err(Miss::NotFound) => Response::not_found(site.find_not_found_page().await),
                Err(Miss::Forbidden) => Response::error(Status::Forbidden),
                Err(Miss::Fault(status, error)) => {
                    error_log.report(error).await;
                    Response::error(status)
                }
            }
        };
        response.in_answer_to(request)
    }

    /// Sends the response, and logs it with `request`, which is the bytes that asked for it.
    async fn send(&mut self, response: &mut Response, request: &[u8]) -> io::Result<()> {
        let Server { limits, access_log, .. } = &*self.server;
        let (sent, body_length) = response.send(&mut self.transport, limits.write_timeout).await;
        if let Some(log) = access_log {
            log.record(self.client, request, response.status(), body_length).await;
        }
        // A client that does not read would not take the alert either.
        if sent.as_ref().is_err_and(|error| error.kind() != ErrorKind::TimedOut) {
            self.transport.notify_close().await?;
        }
        sent
    }

    fn enter(&mut self, phase: Phase, timeout: Duration) {
        (self.phase, self.deadline) = (phase, now() + timeout);
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.server.registry.remove(&self.slot);
    }
}

/// Refuses a connection that there is no room for.
pub(crate) async fn turn_away(transport: &mut Transport, server: &Server) -> io::Result<()> {
    let limits = &server.limits;
    transport.shake_hands(now() + limits.header_timeout).await?;
    Response::unavailable().send(transport, limits.write_timeout).await.0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_idle_connection_is_small() {
        fn size_of_future<F>(_: impl Fn(Connection) -> F) -> usize {
            size_of::<F>()
        }
        let size = size_of_future(Connection::serve);
        assert!(size <= 152, "{size} bytes");
    }
}
