//! A hyper client.

use crate::Error;
use http_body_util::{BodyExt, Full, Limited};
use hyper::body::Bytes;
use hyper::client::conn::{http1, http2};
use hyper::rt::{Read, Write};
use hyper::{Request, Response, Uri, Version};
use unspool::hyper::Executor;

/// A longer body is an error.
const MAX_BODY: usize = 64 << 20;

/// Makes one request on a connection: a GET, or a POST if there is a `body`.
pub async fn fetch(
    io: impl Read + Write + Send + Unpin + 'static,
    version: Version,
    url: &Uri,
    body: Bytes,
) -> Result<Response<Bytes>, Error> {
    let request = Request::builder().method(if body.is_empty() { "GET" } else { "POST" });
    let response = if version == Version::HTTP_2 {
        let (mut sender, connection) = http2::handshake(Executor::new(), io).await?;
        unspool::fork(connection).await;
        sender.send_request(request.uri(url).body(Full::new(body))?).await?
    } else {
        let (mut sender, connection) = http1::handshake(io).await?;
        unspool::fork(connection).await;
        let host = url.authority().ok_or("the URL has no host")?.as_str();
        let target = url.path_and_query().map_or("/", |target| target.as_str());
        sender.send_request(request.uri(target).header("host", host).body(Full::new(body))?).await?
    };
    let (head, body) = response.into_parts();
    let body = Box::pin(Limited::new(body, MAX_BODY).collect()) as Collecting;
    Ok(Response::from_parts(head, body.await?.to_bytes()))
}

/// Boxed because the compiler cannot prove the bare future `Send`.
type Collecting =
    std::pin::Pin<Box<dyn Future<Output = Result<http_body_util::Collected<Bytes>, Error>> + Send>>;
