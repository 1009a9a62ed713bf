//! The server's certificate, and its settings for TLS.

mod file;
mod key;
mod scan;
mod x509;

use file::{Contents, Problem};
use rustls::ServerConfig;
use rustls::pki_types::UnixTime;
use rustls::sign::{CertifiedKey, SigningKey, SingleCertAndKey};
use rustls::time_provider::TimeProvider;
use std::cmp::Reverse;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};
use unspool::time::system_time;
use x509::{Time, X509};

/// How far our clock may be behind that of the authority which has just issued a certificate.
const CLOCK_SKEW: Duration = Duration::from_secs(300);

/// A chain of certificates with its private key, for [`Server::tls`](crate::Server::tls).
#[derive(Clone, Debug)]
pub struct Certificate {
    pub(crate) config: Arc<ServerConfig>,
    path: PathBuf,
    not_before: Time,
    not_after: Time,
    issuer: Issuer,
}

/// What the chain has of the certificate that signed the server's own.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Issuer {
    /// A root, which clients must have anyway, or the server's own certificate.
    Root,
    Intermediate,
    /// Left out. It is taken for a root, but nothing tells.
    Unknown,
    /// Left out, though it is published, as the intermediates of public authorities are.
    Missing,
}

impl Certificate {
    /// Reads two files in PEM or DER form, which may be one. The chain may be in any order.
    ///
    /// # Errors
    /// The message names the file, what is wrong with it and what to do.
    pub async fn load(chain: &Path, key: &Path) -> io::Result<Self> {
        let chain_file = Contents::read(chain).await?;
        // A pipe can be read only once.
        let key_file = if key == chain { chain_file.clone() } else { Contents::read(key).await? };
        if chain_file.has_only_keys() && key_file.has_certificates() {
            let problem = Problem::new(
                format!("it holds a private key and no certificates, which are in {key:?}"),
                "swap --cert and --key",
            );
            return Err(problem.in_file(chain));
        }
        let certificates = chain_file.certificates().map_err(|it| it.in_file(chain))?;
        let keys = key_file.keys().and_then(|keys| key::load_all(&keys, &certificates));
        let keys = keys.map_err(|it| it.in_file(key))?;
        let Some((leaf, signer, issuers)) = choose_leaf(certificates, &keys) else {
            let problem = Problem::new(
                format!("the key in {key:?} belongs to none of its certificates"),
                "give the key that the certificate was requested with, and a chain that includes \
                 the server's own certificate",
            );
            return Err(problem.in_file(chain));
        };
        let (not_before, not_after) = (leaf.not_before, leaf.not_after);
        let issuer = Issuer::of(&leaf, &issuers);
        // Unlike `with_single_cert`, this takes certificates of version 1.
        let certified = CertifiedKey::new(x509::order_chain(leaf, issuers), signer);
        let config = Arc::new(configure(certified).map_err(io::Error::other)?);
        Ok(Self { config, path: chain.into(), not_before, not_after, issuer })
    }

    /// Fails if the server's own certificate has expired or is not valid yet. Such a certificate
    /// can be served, but clients will refuse it.
    pub fn check_dates(&self) -> io::Result<()> {
        let (path, now) = (&self.path, system_time());
        let problem = if self.not_after < Time::from(now) {
            format!("expired on {}; renew it", self.not_after)
        } else if self.not_before > Time::from(now + CLOCK_SKEW) {
            format!("is not valid before {}; wait, or correct the clock", self.not_before)
        } else {
            return Ok(());
        };
        Err(io::Error::new(
            ErrorKind::InvalidData,
            format!("the certificate in {path:?} {problem}"),
        ))
    }

    /// Fails if the chain seems to lack its intermediate, as when `cert.pem` is given in place of
    /// `fullchain.pem`. Such a chain can be served, but many clients will refuse it.
    pub fn check_chain(&self) -> io::Result<()> {
        if self.issuer == Issuer::Missing { Err(self.lack_of_issuer()) } else { Ok(()) }
    }

    /// Fails if clients that accept `old` are likely to refuse this one.
    pub(crate) fn check_can_replace(&self, old: &Self) -> io::Result<()> {
        if old.check_dates().is_ok() {
            self.check_dates()?;
        }
        // A file that is being written can end between two certificates, and look whole.
        match (old.issuer, self.issuer) {
            (Issuer::Intermediate, Issuer::Unknown | Issuer::Missing) => Err(self.lack_of_issuer()),
            _ => Ok(()),
        }
    }

    fn lack_of_issuer(&self) -> io::Error {
        let message = format!(
            "the chain in {:?} lacks the certificate of its issuer; append that, or give the full \
             chain, such as fullchain.pem",
            self.path
        );
        io::Error::new(ErrorKind::InvalidData, message)
    }
}

impl Issuer {
    fn of(leaf: &X509, others: &[X509]) -> Self {
        match others.iter().find(|it| it.has_issued(leaf)) {
            Some(issuer) if issuer.is_self_signed() => Self::Root,
            Some(_) => Self::Intermediate,
            None if leaf.is_self_signed() => Self::Root,
            None if leaf.points_to_issuer() => Self::Missing,
            None => Self::Unknown,
        }
    }
}

/// The certificate to serve, its key, and the rest of its chain. A renewal may have been appended
/// to the file, so of those that have a key it is the one that is valid now and for longest.
fn choose_leaf(
    mut certificates: Vec<X509>,
    keys: &[Arc<dyn SigningKey>],
) -> Option<(X509, Arc<dyn SigningKey>, Vec<X509>)> {
    let key_of = |certificate: &X509| {
        keys.iter().find(|key| key.public_key().is_some_and(|it| *it == *certificate.public_key))
    };
    let [now, soon] = [Duration::ZERO, CLOCK_SKEW].map(|ahead| Time::from(system_time() + ahead));
    let candidates = certificates.iter().enumerate().filter(|(_, it)| key_of(it).is_some());
    let (index, _) = candidates.min_by_key(|(_, it)| {
        let is_authority = certificates.iter().any(|other| it.has_issued(other));
        (is_authority, it.not_after < now || it.not_before > soon, Reverse(it.not_after))
    })?;
    let leaf = certificates.remove(index);
    certificates.retain(|it| key_of(it).is_none() || it.has_issued(&leaf));
    let key = Arc::clone(key_of(&leaf)?);
    Some((leaf, key, certificates))
}

fn configure(certified: CertifiedKey) -> Result<ServerConfig, rustls::Error> {
    #[expect(deprecated, reason = "for its lack of post-quantum algorithms, which the docs state")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let mut config = ServerConfig::builder_with_details(provider, Arc::new(SchedulersClock))
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_cert_resolver(Arc::new(SingleCertAndKey::from(certified)));
    config.alpn_protocols = vec![b"http/1.1".to_vec(), b"http/1.0".to_vec()];
    Ok(config)
}

#[derive(Debug)]
struct SchedulersClock;

impl TimeProvider for SchedulersClock {
    fn current_time(&self) -> Option<UnixTime> {
        system_time().duration_since(UNIX_EPOCH).ok().map(UnixTime::since_unix_epoch)
    }
}
