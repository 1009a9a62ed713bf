//! The life of a connection, which is one thread.

use crate::limits::DRAIN_GRACE;
use crate::request::{self, Method, Persistence, Request};
use crate::resource::{Miss, Resource};
use crate::response::Response;
use crate::seats::Seat;
use crate::server::Server;
use crate::status::Status;
use crate::transport::{Flow, Transport};
use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};
use unspool::io::Buffer;
use unspool::time::{Timeout, now, timeout, timeout_at};

/// All that an idle connection holds, beside its wait.
pub(crate) struct Connection {
    transport: Transport,
    server: Arc<Server>,
    seat: Seat,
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
}

enum Next {
    Idle,
    Close,
}

impl Connection {
    pub(crate) fn new(transport: Transport, server: Arc<Server>, seat: Seat) -> Self {
        let deadline = now() + server.limits.header_timeout;
        Self { transport, server, seat, deadline, phase: Phase::New }
    }

    /// Answers requests until the client leaves, misses a deadline or is told to go.
    ///
    /// A thread is as large as its largest wait, so each wait that is not the usual one is boxed.
    #[expect(clippy::manual_async_fn, reason = "an `async fn` would hold `self` twice")]
    pub(crate) fn serve(mut self) -> impl Future<Output = io::Result<()>> {
        async move {
            self.server.seats.sit(&self.seat).await;
            loop {
                // An idle connection waits here, and holds no buffer.
                let received = match self.await_input().await {
                    Ok(Some(received)) => received?,
                    Ok(None) => {
                        self.enter(Phase::Draining, DRAIN_GRACE);
                        continue;
                    }
                    Err(_) => break,
                };
                let Some(resource) = self.find_prepared(&received) else {
                    match Box::pin(self.answer_all(received)).await? {
                        Next::Idle => continue,
                        Next::Close => return Ok(()),
                    }
                };
                drop(received);
                let writing = self.transport.stream.write_all(resource.prepared_response());
                let written = timeout(self.server.limits.write_timeout, writing).await;
                written.map_err(|_| self.transport.abandon())??;
                self.enter(Phase::KeptAlive, self.server.limits.idle_timeout);
            }
            Box::pin(self.transport.notify_close()).await
        }
    }

    /// Gives `None` when the server begins to drain.
    fn await_input(&self) -> Timeout<impl Future<Output = Option<io::Result<Buffer>>>> {
        let mut receiving = self.transport.stream.receive();
        let unless_drain_begins = poll_fn(move |cx| {
            if self.phase != Phase::Draining && self.server.seats.is_draining() {
                return Poll::Ready(None);
            }
            Pin::new(&mut receiving).poll(cx).map(Some)
        });
        timeout_at(self.deadline, unless_drain_begins)
    }

    fn enter(&mut self, phase: Phase, patience: Duration) {
        (self.phase, self.deadline) = (phase, now() + patience);
    }

    /// The usual case, which needs no allocation: one plain GET of something that is in memory.
    fn find_prepared(&self, received: &[u8]) -> Option<Arc<Resource>> {
        let Server { site, seats, access_log, .. } = &*self.server;
        if self.transport.is_encrypted() || access_log.is_some() || seats.is_draining() {
            return None;
        }
        let Ok(Some(request)) = &request::parse(received) else { return None };
        let is_plain = (request.method, request.persistence) == (Method::Get, Persistence::Implied)
            && request.length == received.len()
            && request.conditions.is_none()
            && !request.target.is_https();
        is_plain.then(|| site.find_prepared(&request.target))?
    }

    /// Answers the request that `received` begins, and those that are pipelined behind it.
    async fn answer_all(&mut self, received: Buffer) -> io::Result<Next> {
        let mut input = Vec::new();
        let mut flow = self.transport.absorb(received, &mut input, self.deadline).await?;
        // TLS may have given nothing yet. Then the deadline stands, so it covers the handshake.
        while !input.is_empty() {
            if self.phase != Phase::New {
                self.deadline = now() + self.server.limits.header_timeout;
            }
            let (response, method, mut persistence, length) =
                match self.read_request(&mut input, &mut flow).await {
                    Ok(request) => {
                        let response = self.respond(&request).await;
                        (response, request.method, request.persistence, request.length)
                    }
                    Err(status) => (
                        Response::error(status),
                        Method::guess(&input),
                        Persistence::Close,
                        input.len(),
                    ),
                };
            let Server { seats, limits, access_log, .. } = &*self.server;
            let status = response.status();
            // Under overload, closing gives a descriptor back.
            if seats.is_draining() || status == Status::ServiceUnavailable {
                persistence = Persistence::Close;
            }
            let (sent, body_length) =
                response.send(&mut self.transport, method, persistence, limits.write_timeout).await;
            if let Some(log) = access_log {
                log.record(&input[..length], status, body_length).await;
            }
            if let Err(error) = sent {
                // A client that does not read would not take the alert either.
                if error.kind() != ErrorKind::TimedOut {
                    self.transport.notify_close().await?;
                }
                return Err(error);
            }
            if persistence == Persistence::Close {
                return self.transport.linger().await.map(|()| Next::Close);
            }
            input.drain(..length);
            self.enter(Phase::KeptAlive, self.server.limits.idle_timeout);
        }
        match flow {
            Flow::Open => Ok(Next::Idle),
            Flow::Ended => self.transport.notify_close().await.map(|()| Next::Close),
        }
    }

    /// Reads until `input` holds a whole request.
    async fn read_request(
        &mut self,
        input: &mut Vec<u8>,
        flow: &mut Flow,
    ) -> Result<Request, Status> {
        loop {
            if let Some(request) = request::parse(input)? {
                return Ok(request);
            }
            if *flow == Flow::Ended {
                return Err(Status::BadRequest);
            }
            *flow = match self.transport.read(input, self.deadline).await {
                Ok(flow) => flow,
                Err(error) if error.kind() == ErrorKind::TimedOut => {
                    return Err(Status::RequestTimeout);
                }
                Err(_) => return Err(Status::BadRequest),
            };
        }
    }

    async fn respond(&self, request: &Request) -> Response {
        if request.target.is_https() && !self.transport.is_encrypted() {
            return Response::error(Status::MisdirectedRequest);
        }
        if request.method == Method::Options {
            return Response::options();
        }
        match self.server.site.find(&request.target).await {
            Ok(resource) => Response::of(resource, request),
            Err(Miss::Folder) => Response::redirect(&request.target.location_with_slash()),
            Err(Miss::Refused(status)) => Response::error(status),
            Err(Miss::Fault(status, error)) => {
                self.server.error_log.report(error).await;
                Response::error(status)
            }
        }
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.server.seats.leave(&self.seat);
    }
}

/// Refuses a connection that there is no room for.
pub(crate) async fn turn_away(transport: &mut Transport, server: &Server) -> io::Result<()> {
    let limits = &server.limits;
    transport.shake_hands(now() + limits.header_timeout).await?;
    let refusal = Response::unavailable();
    refusal.send(transport, Method::Get, Persistence::Close, limits.write_timeout).await.0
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
