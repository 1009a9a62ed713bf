//! reqwest with rustls, against axum behind tokio-rustls.

use crate::http::{VERSIONS, app, builder, cancel_some_requests, echo, echo_concurrently};
use crate::{Gate, listen, on_each_runtime};
use reqwest::{Certificate, Client, Version};
use rustls::ServerConfig;
use rustls::crypto::CryptoProvider;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_rustls::{TlsAcceptor, server::TlsStream};

#[allow(deprecated, reason = "ring builds much faster than the default provider")]
pub fn ring() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

/// A server's key and certificate.
#[derive(Clone)]
pub struct Identity(TlsAcceptor, Certificate);

struct TlsListener {
    tcp: TcpListener,
    acceptor: TlsAcceptor,
    handshakes: JoinSet<io::Result<(TlsStream<TcpStream>, SocketAddr)>>,
}

impl Identity {
    pub fn new(name: &str) -> Self {
        let made = rcgen::generate_simple_self_signed([name.to_owned()]).unwrap();
        let (certificate, key) = (made.cert.der(), made.signing_key.serialize_der());
        let config = ServerConfig::builder_with_provider(ring().into());
        let config = config.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
        let config = config.with_single_cert(vec![certificate.clone()], key.try_into().unwrap());
        let mut config = config.unwrap();
        config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
        Self(Arc::new(config).into(), Certificate::from_der(certificate).unwrap())
    }

    /// One that trusts it.
    pub fn client(&self, version: Version) -> Client {
        let builder = builder().tls_certs_only([self.1.clone()]);
        if version == Version::HTTP_2 { builder } else { builder.http1_only() }.build().unwrap()
    }

    pub async fn serve(self, tcp: TcpListener, gate: Gate) {
        let listener = TlsListener { tcp, acceptor: self.0, handshakes: JoinSet::new() };
        axum::serve(listener, app(&gate)).await.unwrap();
    }
}

impl axum::serve::Listener for TlsListener {
    type Io = TlsStream<TcpStream>;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Self::Io, SocketAddr) {
        loop {
            tokio::select! {
                accepted = self.tcp.accept() => {
                    let (stream, peer) = accepted.unwrap();
                    let handshake = self.acceptor.accept(stream);
                    self.handshakes.spawn(async move { Ok((handshake.await?, peer)) });
                }
                Some(ended) = self.handshakes.join_next() => {
                    if let Ok(connection) = ended.unwrap() {
                        return connection;
                    }
                }
            }
        }
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.tcp.local_addr()
    }
}

async fn serve(gate: &Gate) -> (Identity, String) {
    let ((listener, address), identity) = (listen().await, Identity::new("localhost"));
    tokio::spawn(identity.clone().serve(listener, gate.clone()));
    (identity, format!("https://localhost:{}", address.port()))
}

#[test]
fn concurrent_and_cancelled_requests_work_in_the_version_that_was_agreed() {
    on_each_runtime(|| async {
        for version in VERSIONS {
            let gate = Gate::new();
            let (identity, base) = serve(&gate).await;
            let client = identity.client(version);
            echo_concurrently(&client, &base, version).await;
            cancel_some_requests(&client, &base, &gate).await;
        }
    });
}

#[test]
fn an_unknown_certificate_is_refused_and_the_server_goes_on() {
    on_each_runtime(|| async {
        let (identity, base) = serve(&Gate::new()).await;
        let stranger = Identity::new("localhost").client(Version::HTTP_2);
        let error = echo(&stranger, &base, "secret").await.unwrap_err();
        assert!(format!("{error:?}").contains("InvalidCertificate"), "{error:?}");
        echo(&identity.client(Version::HTTP_2), &base, "secret").await.unwrap();
    });
}
