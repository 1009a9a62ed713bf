//! The few fields of a certificate that its own server needs (RFC 5280, section 4.1).

use crate::date;
use memchr::memmem;
use rustls::pki_types::CertificateDer;
use std::fmt;
use std::time::SystemTime;
use yasna::tags::{TAG_GENERALIZEDTIME, TAG_UTCTIME};
use yasna::{ASN1Error, ASN1ErrorKind, ASN1Result, BERReader, Tag};

/// Names and the key are in DER.
pub(super) struct X509 {
    der: Vec<u8>,
    issuer: Vec<u8>,
    subject: Vec<u8>,
    pub(super) public_key: Vec<u8>,
    pub(super) not_before: Time,
    pub(super) not_after: Time,
}

impl X509 {
    /// Ignores what follows the certificate, such as OpenSSL's settings of trust.
    pub(super) fn parse(bytes: &[u8]) -> Option<Self> {
        let mut parsed = None;
        let _fails_on_trailing_bytes = yasna::parse_ber(bytes, |reader| {
            let (fields, der) = reader.read_with_buffer(|reader| {
                reader.read_sequence(|certificate| {
                    let fields = read_signed_part(certificate.next())?;
                    let _algorithm = certificate.next().read_der()?;
                    let _signature = certificate.next().read_der()?;
                    Ok(fields)
                })
            })?;
            parsed = Some(Self { der: der.into(), ..fields });
            Ok(())
        });
        parsed
    }

    pub(super) fn is_self_signed(&self) -> bool {
        self.issuer == self.subject
    }

    /// Whether it says where to fetch its issuer, as those of public authorities do.
    pub(super) fn points_to_issuer(&self) -> bool {
        const CA_ISSUERS: &[u8] = b"\x06\x08\x2b\x06\x01\x05\x05\x07\x30\x02";
        memmem::find(&self.der, CA_ISSUERS).is_some()
    }

    /// By their names alone. Two self-signed certificates of one name do not count.
    pub(super) fn has_issued(&self, other: &Self) -> bool {
        other.issuer == self.subject && other.subject != self.subject
    }
}

fn read_signed_part(reader: BERReader) -> ASN1Result<X509> {
    reader.read_sequence(|fields| {
        let _version =
            fields.read_optional(|it| it.read_tagged(Tag::context(0), |it| it.read_u8()))?;
        let _serial_number = fields.next().read_der()?;
        let _algorithm = fields.next().read_der()?;
        let issuer = fields.next().read_der()?;
        let (not_before, not_after) = fields
            .next()
            .read_sequence(|it| Ok((Time::read(it.next())?, Time::read(it.next())?)))?;
        let subject = fields.next().read_der()?;
        let public_key = fields.next().read_der()?;
        while fields.read_optional(|extensions| extensions.read_der())?.is_some() {}
        Ok(X509 { der: Vec::new(), issuer, subject, public_key, not_before, not_after })
    })
}

/// Puts each certificate before its issuer's, and leaves out repeats. Strays come last.
pub(super) fn order_chain(leaf: X509, mut others: Vec<X509>) -> Vec<CertificateDer<'static>> {
    let mut chain = vec![leaf];
    while let Some(last) = chain.last() {
        others.retain(|other| other.der != last.der);
        if others.is_empty() {
            break;
        }
        let issuer = others.iter().position(|other| other.subject == last.issuer);
        chain.push(others.remove(issuer.unwrap_or(0)));
    }
    chain.into_iter().map(|certificate| certificate.der.into()).collect()
}

/// A time in UTC, as the decimal number YYYYMMDDhhmmss.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Time(u64);

impl Time {
    fn read(reader: BERReader) -> ASN1Result<Self> {
        let time = reader.read_tagged_der()?;
        let century = match (time.tag(), time.value()) {
            (TAG_UTCTIME, [b'5'..=b'9', ..]) => "19",
            (TAG_UTCTIME, _) => "20",
            (TAG_GENERALIZEDTIME, _) => "",
            _ => return Err(ASN1Error::new(ASN1ErrorKind::Invalid)),
        };
        Ok(Self::of_digits(century.bytes().chain(time.value().iter().copied())))
    }

    /// Missing digits count as zeros.
    fn of_digits(text: impl Iterator<Item = u8>) -> Self {
        let digits = text.take_while(u8::is_ascii_digit).chain(std::iter::repeat(b'0')).take(14);
        Self(digits.fold(0, |number, digit| number * 10 + u64::from(digit - b'0')))
    }
}

impl From<SystemTime> for Time {
    fn from(time: SystemTime) -> Self {
        // As in `Sun, 06 Nov 1994 08:49:37 GMT`.
        let date = date::nearest(time).to_string();
        let month = "JanFebMarAprMayJunJulAugSepOctNovDec".find(&date[8..11]).unwrap_or(0) / 3 + 1;
        let text = format!("{}{month:02}{}{}", &date[12..16], &date[5..7], &date[17..25]);
        Self::of_digits(text.bytes().filter(u8::is_ascii_digit))
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [month, day, hour, minute] = [8, 6, 4, 2].map(|place| self.0 / 10_u64.pow(place) % 100);
        let year = self.0 / 10_u64.pow(10);
        write!(f, "{year}-{month:02}-{day:02} {hour:02}:{minute:02} UTC")
    }
}
