//! The life of a connection, which is one thread.

use crate::lease::Lease;
use crate::request::{self, Method, Persistence, Request};
use crate::resource::Miss;
use crate::response::Response;
use crate::server::Server;
use crate::status::Status;
use crate::transport::{Flow, Input, Transport};
use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::task::Poll;
use unspool::io::Buffer;
use unspool::time::now;

/// All that an idle connection holds, beside its wait.
pub(crate) struct Connection {
    pub(crate) transport: Transport,
    pub(crate) lease: Lease,
}

#[derive(PartialEq)]
enum State {
    Idle,
    Closed,
}

impl Connection {
    /// Answers requests until the client leaves, misses a deadline or is told to go.
    #[expect(clippy::manual_async_fn, reason = "an `async fn` would hold `self` twice")]
    pub(crate) fn serve(mut self) -> impl Future<Output = io::Result<()>> {
        async move {
            self.lease.watch_for_drain().await;
            loop {
                let received = self.idle().await?;
                // A thread is as large as its deepest call. With that call on the heap, an idle
                // connection does not pay for the state of a busy one.
                if Box::pin(self.answer(received)).await? == State::Closed {
                    return Ok(());
                }
            }
        }
    }

    /// Waits for input without holding a buffer. Gives `None` if the lease expires first.
    fn idle(&mut self) -> impl Future<Output = io::Result<Option<Buffer>>> {
        let (mut receiving, lease) = (self.transport.stream.receive(), &mut self.lease);
        poll_fn(move |cx| match Pin::new(&mut receiving).poll(cx) {
            Poll::Ready(received) => Poll::Ready(received.map(Some)),
            Poll::Pending => lease.poll_expired(cx).map(|()| Ok(None)),
        })
    }

    /// Answers the request that `received` begins, and those that are pipelined behind it.
    async fn answer(&mut self, received: Option<Buffer>) -> io::Result<State> {
        let mut input = Input::default();
        match received {
            Some(bytes) => self.transport.absorb(bytes, &mut input, self.lease.deadline()).await?,
            None => input.flow = Flow::Ended,
        }
        // TLS may have given nothing yet. Then the deadline stands, so it covers the handshake.
        while !input.bytes.is_empty() {
            let request = self.read_request(&mut input).await;
            let (mut response, length) = match &request {
                Ok(request) => (self.respond(request).await, request.length),
                Err(status) => (Response::refusal(*status, &input.bytes), input.bytes.len()),
            };
            self.send(&mut response, &input.bytes[..length]).await?;
            if response.persistence == Persistence::Close {
                return self.transport.linger().await.map(|()| State::Closed);
            }
            input.bytes.drain(..length);
            self.lease.renew();
        }
        match input.flow {
            Flow::Ended => self.transport.notify_close().await.map(|()| State::Closed),
            _ => Ok(State::Idle),
        }
    }

    /// Reads until `input` holds a whole request.
    async fn read_request(&mut self, input: &mut Input) -> Result<Request, Status> {
        let mut deadline = None;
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
            let deadline = *deadline.get_or_insert_with(|| self.lease.request_deadline());
            self.transport.read(input, deadline).await.map_err(|error| match error.kind() {
                ErrorKind::TimedOut => Status::RequestTimeout,
                _ => Status::BadRequest,
            })?;
        }
    }

    async fn respond(&self, request: &Request) -> Response {
        let Server { site, error_log, .. } = &*self.lease.server;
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
        let Server { limits, access_log, registry, .. } = &*self.lease.server;
        if registry.is_draining() {
            response.persistence = Persistence::Close;
        }
        let (sent, body_length) = response.send(&mut self.transport, limits.write_timeout).await;
        if let Some(log) = access_log {
            log.record(self.lease.client, request, response.status(), body_length).await;
        }
        // A client that does not read would not take the alert either.
        if sent.as_ref().is_err_and(|error| error.kind() != ErrorKind::TimedOut) {
            self.transport.notify_close().await?;
        }
        sent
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
        assert!(size <= 136, "{size} bytes");
    }
}
