//! Reading a file of certificates or keys, and saying why one cannot be used.

use super::scan::{Item, Kind, items};
use super::x509::X509;
use rustls::pki_types::PrivateKeyDer;
use std::io::{self, ErrorKind};
use std::path::Path;
use unspool::fs::File;

const MAX_FILE: usize = 1 << 20;
const COPY_AGAIN: &str = "copy it again, whole";

/// Why a file cannot be used, and what to do about it.
pub(super) struct Problem {
    cause: String,
    remedy: &'static str,
}

impl Problem {
    pub(super) fn new(cause: impl Into<String>, remedy: &'static str) -> Self {
        Self { cause: cause.into(), remedy }
    }

    pub(super) fn in_file(self, path: &Path) -> io::Error {
        let message = format!("cannot use {path:?}: {}; {}", self.cause, self.remedy);
        io::Error::new(ErrorKind::InvalidData, message)
    }
}

#[derive(Clone)]
pub(super) struct Contents {
    items: Vec<Item>,
    is_empty: bool,
}

impl Contents {
    pub(super) async fn read(path: &Path) -> io::Result<Self> {
        let bytes = read_limited(path).await.map_err(|error| {
            let remedy = match error.kind() {
                ErrorKind::PermissionDenied => "let the server's user read it",
                _ => "check that the path names the file",
            };
            // The error of `open` names the path itself.
            let cause = std::error::Error::source(&error).unwrap_or(&error);
            io::Error::new(error.kind(), format!("cannot read {path:?}: {cause}; {remedy}"))
        })?;
        if bytes.len() > MAX_FILE {
            let remedy = "give a file with only the server's chain or key";
            return Err(Problem::new("it is larger than 1 MiB", remedy).in_file(path));
        }
        Ok(Self { items: items(&bytes), is_empty: bytes.trim_ascii().is_empty() })
    }

    pub(super) fn has_certificates(&self) -> bool {
        self.of(Kind::Certificate).next().is_some()
    }

    pub(super) fn has_only_keys(&self) -> bool {
        let mut keys = self.of(Kind::Key).chain(self.of(Kind::EncryptedKey));
        keys.next().is_some() && !self.has_certificates()
    }

    /// At least one. A chain of which a part is damaged is refused whole.
    pub(super) fn certificates(&self) -> Result<Vec<X509>, Problem> {
        if !self.has_certificates() {
            let remedy = "give the file that has -----BEGIN CERTIFICATE-----";
            return Err(self.explain_lack("no certificates", remedy));
        }
        let parse = |(index, item): (usize, &Item)| {
            item.der.as_deref().and_then(X509::parse).ok_or_else(|| {
                let cause = format!("certificate {} is cut short or damaged", index + 1);
                Problem::new(cause, COPY_AGAIN)
            })
        };
        self.of(Kind::Certificate).enumerate().map(parse).collect()
    }

    /// At least one.
    pub(super) fn keys(&self) -> Result<Vec<PrivateKeyDer<'static>>, Problem> {
        let parse = |item: &Item| PrivateKeyDer::try_from(item.der.clone()?).ok();
        let keys: Vec<_> = self.of(Kind::Key).filter_map(parse).collect();
        if !keys.is_empty() {
            Ok(keys)
        } else if self.of(Kind::Key).next().is_some() {
            Err(Problem::new("the private key is cut short or damaged", COPY_AGAIN))
        } else {
            let remedy = "give --key the file that has -----BEGIN PRIVATE KEY-----";
            Err(self.explain_lack("no unencrypted private key", remedy))
        }
    }

    fn of(&self, kind: Kind) -> impl Iterator<Item = &Item> {
        self.items.iter().filter(move |item| item.kind == kind)
    }

    fn explain_lack(&self, lack: &str, usual_remedy: &'static str) -> Problem {
        let instead = self.items.iter().find_map(|item| item.kind.obstacle());
        let (detail, remedy) = match instead {
            Some(obstacle) => obstacle,
            None if self.is_empty => (", as it is empty", usual_remedy),
            None if self.has_certificates() => (", only certificates", usual_remedy),
            None if self.has_only_keys() => (", only a private key", usual_remedy),
            None => (" in PEM or DER form", usual_remedy),
        };
        Problem::new(format!("it holds {lack}{detail}"), remedy)
    }
}

impl Kind {
    /// For what people give in place of a certificate or a key: its name, and the remedy.
    fn obstacle(self) -> Option<(&'static str, &'static str)> {
        Some(match self {
            Self::Certificate | Self::Key | Self::Other => return None,
            Self::EncryptedKey => (
                ", but a key that is encrypted with a passphrase",
                "decrypt a key with `openssl pkey -in FILE -out key.pem`",
            ),
            Self::SshKey => (
                ", but an OpenSSH key",
                "give the key that the certificate was requested with, in PEM form",
            ),
            Self::PublicKey => (
                ", but a public key",
                "give the certificate to --cert and its private key to --key",
            ),
            Self::Request => (
                ", but a certificate request (CSR)",
                "give the certificate that was issued for it to --cert, and its key to --key",
            ),
            Self::Pkcs7 => (
                ", but a PKCS#7 bundle (.p7b)",
                "convert it with `openssl pkcs7 -print_certs -in FILE -out chain.pem`, adding \
                 `-inform DER` if it is binary",
            ),
            Self::Pkcs12 => (
                " in PEM form, but a PKCS#12 archive (.pfx, .p12)",
                "convert it with `openssl pkcs12 -in FILE -nodes -out both.pem`",
            ),
        })
    }
}

/// Stops soon after [`MAX_FILE`], as a device may never end.
async fn read_limited(path: &Path) -> io::Result<Vec<u8>> {
    let (mut file, mut bytes, mut chunk) = (File::open(path).await?, Vec::new(), vec![0; 16_384]);
    while bytes.len() <= MAX_FILE {
        match file.read(&mut chunk).await? {
            0 => break,
            count => bytes.extend_from_slice(&chunk[..count]),
        }
    }
    Ok(bytes)
}
