//! Private keys, and saying why one cannot be used.

use super::file::Problem;
use super::x509::X509;
use memchr::memmem;
use rustls::pki_types::{PrivateKeyDer, PrivatePkcs8KeyDer};
use rustls::sign::SigningKey;
use std::sync::Arc;
use yasna::{ASN1Result, BERReader, Tag};

const REMEDY: &str = "use RSA of 2048, 3072 or 4096 bits, ECDSA on the curve P-256 or P-384, or \
    Ed25519: `openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256` makes such a key, \
    which needs a new certificate";
const RSA: &str = "an RSA key whose size or exponent is not supported";
const EC: &str = "an EC key that is damaged, or whose public point is neither in it nor in a \
    certificate, uncompressed";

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
    (b"\x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07", EC),
    (b"\x06\x05\x2b\x81\x04\x00\x22", EC),
];

/// Those that can be used, of which there must be one.
pub(super) fn load_all(
    keys: &[PrivateKeyDer],
    certificates: &[X509],
) -> Result<Vec<Arc<dyn SigningKey>>, Problem> {
    #[allow(deprecated, reason = "as is all that names the `ring` provider")]
    let load = |key: &PrivateKeyDer| rustls::crypto::ring::sign::any_supported_type(key).ok();
    let load_completed = |key| certificates.iter().find_map(|it| load(&with_point_of(it, key)?));
    let usable: Vec<_> =
        keys.iter().filter_map(|key| load(key).or_else(|| load_completed(key))).collect();
    match keys.first() {
        Some(key) if usable.is_empty() => {
            Err(Problem::new(format!("it holds {}", describe(key)), REMEDY))
        }
        _ => Ok(usable),
    }
}

/// An EC key may leave out its public point (RFC 5915), as Java's do, but `ring` needs the point.
/// So it is taken from the certificate, and `ring` checks that it belongs to the secret.
fn with_point_of(certificate: &X509, key: &PrivateKeyDer) -> Option<PrivateKeyDer<'static>> {
    let secret = match key {
        PrivateKeyDer::Pkcs8(_) => {
            let inner = yasna::parse_der(key.secret_der(), |it| read_octets_after(it, 2)).ok()?;
            yasna::parse_der(&inner, |it| read_octets_after(it, 1))
        }
        _ => yasna::parse_der(key.secret_der(), |it| read_octets_after(it, 1)),
    };
    let secret = secret.ok()?;
    let (algorithm, point) = yasna::parse_der(&certificate.public_key, |reader| {
        reader.read_sequence(|fields| Ok((fields.next().read_der()?, fields.next().read_der()?)))
    })
    .ok()?;
    let sec1 = yasna::construct_der(|writer| {
        writer.write_sequence(|fields| {
            fields.next().write_u8(1);
            fields.next().write_bytes(&secret);
            fields.next().write_tagged(Tag::context(1), |it| it.write_der(&point));
        });
    });
    let pkcs8 = yasna::construct_der(|writer| {
        writer.write_sequence(|fields| {
            fields.next().write_u8(0);
            fields.next().write_der(&algorithm);
            fields.next().write_bytes(&sec1);
        });
    });
    Some(PrivatePkcs8KeyDer::from(pkcs8).into())
}

/// The octet string that follows `skipped` fields of a sequence.
fn read_octets_after(reader: BERReader, skipped: usize) -> ASN1Result<Vec<u8>> {
    reader.read_sequence(|fields| {
        for _ in 0..skipped {
            fields.next().read_der()?;
        }
        let octets = fields.next().read_bytes()?;
        while fields.read_optional(|it| it.read_der())?.is_some() {}
        Ok(octets)
    })
}

fn describe(key: &PrivateKeyDer) -> &'static str {
    match KINDS.iter().find(|(oid, _)| memmem::find(key.secret_der(), oid).is_some()) {
        Some((_, kind)) => kind,
        None if matches!(key, PrivateKeyDer::Pkcs1(_)) => RSA,
        None => "a key that is damaged, or whose algorithm or curve is not supported",
    }
}
