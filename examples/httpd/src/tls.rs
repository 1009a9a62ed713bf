//! The server's certificate, and its settings for TLS.

use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, UnixTime};
use rustls::time_provider::TimeProvider;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;
use std::time::UNIX_EPOCH;
use unspool::fs;
use unspool::time::system_time;

/// A chain of certificates with its private key, for [`Server::tls`](crate::Server::tls).
#[derive(Clone, Debug)]
pub struct Certificate(pub(crate) Arc<ServerConfig>);

impl Certificate {
    /// Reads two PEM files, which may be one. The server's own certificate is first in its chain.
    pub async fn load(chain: &Path, key: &Path) -> io::Result<Self> {
        let invalid = |message| io::Error::new(ErrorKind::InvalidData, message);
        let certificates = CertificateDer::pem_slice_iter(&fs::read(chain).await?)
            .collect::<Result<Vec<_>, _>>()
            .ok()
            .filter(|certificates| !certificates.is_empty())
            .ok_or_else(|| invalid(format!("{chain:?} holds no certificates in PEM form")))?;
        let private_key = PrivateKeyDer::from_pem_slice(&fs::read(key).await?).map_err(|_| {
            invalid(format!("{key:?} holds no unencrypted private key in PEM form"))
        })?;

        #[expect(
            deprecated,
            reason = "for its lack of post-quantum algorithms, which the docs state"
        )]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let mut config = ServerConfig::builder_with_details(provider, Arc::new(SchedulersClock))
            .with_safe_default_protocol_versions()
            .and_then(|it| it.with_no_client_auth().with_single_cert(certificates, private_key))
            .map_err(|error| invalid(format!("cannot use {chain:?} with {key:?}: {error}")))?;
        config.alpn_protocols = vec![b"http/1.1".to_vec(), b"http/1.0".to_vec()];
        Ok(Self(Arc::new(config)))
    }
}

#[derive(Debug)]
struct SchedulersClock;

impl TimeProvider for SchedulersClock {
    fn current_time(&self) -> Option<UnixTime> {
        system_time().duration_since(UNIX_EPOCH).ok().map(UnixTime::since_unix_epoch)
    }
}
