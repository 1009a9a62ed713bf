//! rustls, through `futures-rustls`.

use crate::Error;
use futures_rustls::pki_types::PrivatePkcs8KeyDer;
use futures_rustls::rustls::{ClientConfig, RootCertStore, ServerConfig, crypto};
use futures_rustls::{TlsAcceptor, TlsConnector};
use std::sync::Arc;

/// A server's side with a new certificate for `host`, and a client's side that trusts only that.
pub fn self_signed(host: &str) -> Result<(TlsAcceptor, TlsConnector), Error> {
    let made = rcgen::generate_simple_self_signed([host.to_owned()])?;
    let (certificate, key) =
        (made.cert.der().clone(), PrivatePkcs8KeyDer::from(made.signing_key.serialize_der()));
    #[allow(deprecated, reason = "ring has no post-quantum key exchange, but builds in seconds")]
    let provider = Arc::new(crypto::ring::default_provider());

    let mut roots = RootCertStore::empty();
    roots.add(certificate.clone())?;
    let client = ClientConfig::builder_with_provider(provider.clone())
        .with_safe_default_protocol_versions()?;
    let client = client.with_root_certificates(roots).with_no_client_auth();

    let server =
        ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
    let mut server =
        server.with_no_client_auth().with_single_cert(vec![certificate], key.into())?;
    server.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok((Arc::new(server).into(), Arc::new(client).into()))
}
