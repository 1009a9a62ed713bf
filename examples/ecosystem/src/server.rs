//! An axum router, served over HTTP/1 and HTTP/2.

use crate::Error;
use axum::Router;
use axum::body::Bytes;
use axum::extract::Path;
use axum::routing::{get, post};
use futures_rustls::TlsAcceptor;
use hyper::rt::{Read, Write};
use hyper_util::server::conn::auto;
use hyper_util::service::TowerToHyperService;
use std::convert::Infallible;
use std::time::Duration;
use unspool::hyper::{Executor, Io, Timer};
use unspool::net::TcpListener;
use unspool::time::{sleep, timeout};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

/// The routes. A handler is a thread's code, and may make any of its calls.
pub fn router() -> Router {
    let nap = async |Path(millis): Path<u32>| {
        sleep(Duration::from_millis(millis.into())).await;
        "rested\n"
    };
    Router::new()
        .route("/", get(async || "Hello from axum\n"))
        .route("/nap/{millis}", get(nap))
        .route("/echo", post(async |body: Bytes| body))
}

/// Serves the [`router`] for ever, over TLS if there is an acceptor.
pub async fn serve(listener: TcpListener, tls: Option<TlsAcceptor>) -> Infallible {
    let router = router();
    loop {
        let Ok((socket, _)) = listener.accept().await else { continue };
        let (router, tls) = (router.clone(), tls.clone());
        // A connection's failure concerns only its client.
        unspool::fork(async move {
            socket.set_nodelay(true)?;
            match tls {
                Some(tls) => {
                    attend(Io::new(timeout(HANDSHAKE_TIMEOUT, tls.accept(socket)).await??), router)
                        .await
                }
                None => attend(socket, router).await,
            }
        })
        .await;
    }
}

async fn attend(io: impl Read + Write + Unpin + 'static, router: Router) -> Result<(), Error> {
    let mut builder = auto::Builder::new(Executor::new());
    builder.http1().timer(Timer::new());
    builder.http2().timer(Timer::new());
    builder.serve_connection(io, TowerToHyperService::new(router)).await
}
