//! Private keys, and saying why one cannot be used.

use super::file::Problem;
use memchr::memmem;
use rustls::pki_types::PrivateKeyDer;
use rustls::sign::SigningKey;
use std::sync::Arc;

const REMEDY: &str = "use RSA of 2048, 3072 or 4096 bits, ECDSA on the curve P-256 or P-384, or \
    Ed25519: `openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256` makes such a key, \
    which needs a new certificate";
const RSA: &str = "an RSA key whose size or exponent is not supported";

/// The object identifiers in DER by which a key that was refused is recognised, whole or in part.
const KINDS: &[(&[u8], &str)] = &[
    (b"\x06\x05\x2b\x81\x04\x00\x23", "a key on the curve P-521, which is not supported"),
    (b"\x06\x05\x2b\x81\x04\x00\x21", "a key on the curve P-224, which is not supported"),
    (b"\x06\x05\x2b\x81\x04\x00\x0a", "a key on the curve secp256k1, which is not supported"),
    (b"\x06\x09\x2b\x24\x03\x03\x02\x08", "a key on a Brainpool curve, which is not supported"),
    (b"\x06\x03\x2b\x65\x71", "an Ed448 key, which is not supported"),
    (b"\x06\x03\x2b\x65\x6e", "an X25519 key, which cannot sign"),
    (b"\x06\x07\x2a\x86\x48\xce\x38\x04\x01", "a DSA key, which is not supported"),
    (b"\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x01\x0a", "an RSA-PSS key, which is not supported"),
    (b"\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x01\x01", RSA),
    (
        b"\x06\x07\x2a\x86\x48\xce\x3d\x01\x01",
        "a key with explicit curve parameters, and only named curves are supported",
    ),
];

/// Those that can be used, of which there must be one.
pub(super) fn load_all(keys: Vec<PrivateKeyDer>) -> Result<Vec<Arc<dyn SigningKey>>, Problem> {
    #[allow(deprecated, reason = "as is all that names the `ring` provider")]
    let load = |key| rustls::crypto::ring::sign::any_supported_type(key).ok();
    let usable: Vec<_> = keys.iter().filter_map(load).collect();
    match keys.first() {
        Some(key) if usable.is_empty() => {
            Err(Problem::new(format!("it holds {}", describe(key)), REMEDY))
        }
        _ => Ok(usable),
    }
}

fn describe(key: &PrivateKeyDer) -> &'static str {
    match KINDS.iter().find(|(oid, _)| memmem::find(key.secret_der(), oid).is_some()) {
        Some((_, kind)) => kind,
        None if matches!(key, PrivateKeyDer::Pkcs1(_)) => RSA,
        None => "a key that is damaged, or whose algorithm or curve is not supported",
    }
}
