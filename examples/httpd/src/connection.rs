//! The life of a connection, which is one thread.

use crate::limits::MAX_LINGER;
use crate::request::{self, Method, Persistence, Request};
use crate::response::Response;
use crate::server::{Seat, Shared};
use crate::status::Status;
use std::io;
use std::net::Shutdown;
use std::time::{Duration, Instant};
use unspool::net::TcpStream;
use unspool::time::{now, timeout, timeout_at};

enum Next {
    Idle,
    Close,
}

/// Answers requests until the client leaves, misses a deadline or is told to go.
pub(crate) async fn serve(stream: TcpStream, server: Seat, accepted: Instant) -> io::Result<()> {
    let mut deadline = accepted + server.limits.header_timeout;
    let mut is_first = true;
    loop {
        // An idle connection waits here, and holds no buffer.
        let input = timeout_at(deadline, stream.receive()).await??.to_vec();
        if input.is_empty() {
            return Ok(());
        }
        if !is_first {
            deadline = now() + server.limits.header_timeout;
        }
        // Boxed, so that idle connections do not pay for the state of a request.
        match Box::pin(answer_all(&stream, &server, input, deadline)).await? {
            Next::Idle => (deadline, is_first) = (now() + server.limits.idle_timeout, false),
            Next::Close => return Box::pin(linger(&stream)).await,
        }
    }
}

/// Answers the request that `input` begins, and those that are pipelined behind it.
async fn answer_all(
    stream: &TcpStream,
    server: &Shared,
    mut input: Vec<u8>,
    mut head_deadline: Instant,
) -> io::Result<Next> {
    let Shared { site, limits, log, .. } = server;
    while !input.is_empty() {
        let request = match read_request(stream, &mut input, head_deadline).await {
            Ok(request) => request,
            Err(status) => {
                let (refusal, method) = (Response::error(status), Method::guess(&input));
                refusal.send(stream, method, Persistence::Close, limits.write_timeout).await?;
                return Ok(Next::Close);
            }
        };
        let (response, persistence) = match site.respond(&request.target).await {
            Ok(response) => (response, request.persistence),
            // Most likely descriptors have run out, and closing gives one back.
            Err(error) => {
                log.report(error);
                (Response::error(Status::ServiceUnavailable), Persistence::Close)
            }
        };
        response.send(stream, request.method, persistence, limits.write_timeout).await?;
        if persistence == Persistence::Close {
            return Ok(Next::Close);
        }
        head_deadline = now() + limits.header_timeout;
    }
    Ok(Next::Idle)
}

/// Reads until `input` holds a whole head, and takes it out.
async fn read_request(
    stream: &TcpStream,
    input: &mut Vec<u8>,
    deadline: Instant,
) -> Result<Request, Status> {
    loop {
        if let Some((request, length)) = request::parse(input)? {
            input.drain(..length);
            return Ok(request);
        }
        match timeout_at(deadline, stream.receive()).await {
            Ok(Ok(more)) if !more.is_empty() => input.extend_from_slice(&more),
            Ok(_) => return Err(Status::BadRequest),
            Err(_) => return Err(Status::RequestTimeout),
        }
    }
}

/// Refuses a connection that there is no room for.
pub(crate) async fn turn_away(stream: TcpStream, write_timeout: Duration) -> io::Result<()> {
    // The request is unread, and only an empty body suits both GET and HEAD.
    let refusal = Response::empty(Status::ServiceUnavailable);
    refusal.send(&stream, Method::Get, Persistence::Close, write_timeout).await?;
    linger(&stream).await
}

/// Ends the stream, and discards input until the client closes too. Closing with input unread would
/// reset the connection, which can destroy a response that the client has yet to read.
async fn linger(stream: &TcpStream) -> io::Result<()> {
    stream.shutdown(Shutdown::Write).await?;
    let discard = async {
        while !stream.receive().await?.is_empty() {}
        Ok(())
    };
    timeout(MAX_LINGER, discard).await?
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_idle_connection_is_small() {
        fn size_of_future<F>(_: impl Fn(TcpStream, Seat, Instant) -> F) -> usize {
            size_of::<F>()
        }
        let size = size_of_future(serve);
        assert!(size <= 224, "{size} bytes");
    }
}
