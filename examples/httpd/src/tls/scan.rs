//! Finding certificates and keys in the bytes of a file, however it was saved.
//!
//! What is damaged is found too. If it were skipped, a chain would be served with a link missing.

use super::x509::X509;
use memchr::memmem;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{PrivateKeyDer, PrivatePkcs8KeyDer};

/// Base64 has no dashes, so two are as good as the five that belong here.
const BEGIN: &str = "--BEGIN";
const END: &str = "--END";
const SEQUENCE: u8 = 0x30;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Certificate,
    Key,
    EncryptedKey,
    SshKey,
    PublicKey,
    Request,
    Pkcs7,
    Pkcs12,
    /// Such as `EC PARAMETERS`.
    Other,
}

#[derive(Clone)]
pub(super) struct Item {
    pub(super) kind: Kind,
    /// `None` if it lacks its start or its end, or is not base64.
    pub(super) der: Option<Vec<u8>>,
}

/// `cat` joins files of either form, so DER may stand anywhere between the text.
pub(super) fn items(mut bytes: &[u8]) -> Vec<Item> {
    let (mut found, mut text) = (Vec::new(), Vec::new());
    while let [first, rest @ ..] = bytes {
        if let Some((item, after)) = split_der(bytes) {
            found.push(item);
            bytes = after;
        } else {
            text.push(*first);
            bytes = rest;
        }
    }
    let text = to_ascii(&text);
    found.extend(pem_items(&text));
    // Stores of secrets give out a whole file in base64, or a block without its markers.
    if found.is_empty()
        && let Some(decoded) = decode_base64(&text).filter(|it| !it.is_empty())
    {
        return items(&decoded);
    }
    found
}

/// The item that `bytes` begins with, and what follows it.
fn split_der(bytes: &[u8]) -> Option<(Item, &[u8])> {
    let (length, content) = open_sequence(bytes)?;
    let header_length = bytes.len() - content.len();
    let (der, rest) = bytes.split_at(header_length + length.min(content.len()));
    let kind = Kind::of_der(der);
    let der = (length <= content.len()).then(|| der.into());
    (kind != Kind::Other).then_some((Item { kind, der }, rest))
}

/// The length that a sequence claims to have, and all that follows its header.
fn open_sequence(bytes: &[u8]) -> Option<(usize, &[u8])> {
    match bytes {
        [SEQUENCE, length @ ..0x80, rest @ ..] => Some((usize::from(*length), rest)),
        // The indefinite length of BER, which only containers use.
        [SEQUENCE, 0x80, rest @ ..] => Some((rest.len(), rest)),
        [SEQUENCE, count @ ..0x84, rest @ ..] => {
            let (digits, rest) = rest.split_at_checked(usize::from(count - 0x80))?;
            Some((digits.iter().fold(0, |length, &it| length << 8 | usize::from(it)), rest))
        }
        _ => None,
    }
}

/// Undoes byte order marks and UTF-16, even in joined files, the dashes and spaces of word
/// processors, and the escapes of JSON.
fn to_ascii(bytes: &[u8]) -> String {
    let text = String::from_utf8_lossy(bytes).replace('\0', "").replace(['–', '—'], "--");
    let text = text.replace("\\r", " ").replace("\\n", " ").replace("\\/", "/");
    text.replace(|it: char| !it.is_ascii_graphic(), " ")
}

/// Lines do not matter here: blocks get indented, joined without a line break, or put on one line.
fn pem_items(text: &str) -> Vec<Item> {
    let mut items = Vec::new();
    for (index, piece) in text.split(BEGIN).enumerate() {
        let mut parts = piece.split(END);
        let block = parts.next().unwrap_or_default();
        if index > 0 {
            items.push(pem_item(block, parts.next().is_some()));
        }
        // These ends have lost their beginnings.
        items.extend(parts.map(|end| pem_item(end, false)));
    }
    if ("--B".len()..BEGIN.len()).any(|length| text.trim_end().ends_with(&BEGIN[..length])) {
        items.push(pem_item("", false));
    }
    items
}

/// `block` begins with its label.
fn pem_item(block: &str, is_whole: bool) -> Item {
    let Some((label, body)) = block.split_once('-') else {
        // The file ends within this line, so the block may have been part of the chain.
        return Item { kind: Kind::Certificate, der: None };
    };
    let der = decode_base64(body.trim_matches(['-', ' '])).filter(|_| is_whole);
    let kind = match der.as_deref().map(Kind::of_der) {
        // Some authorities label a bundle as a certificate.
        Some(Kind::Pkcs7) => Kind::Pkcs7,
        _ => Kind::of_label(&Vec::from_iter(label.split_whitespace()).join(" "), body),
    };
    Item { kind, der }
}

/// By way of the library's reader for keys, which takes the same time whatever the secret.
fn decode_base64(body: &str) -> Option<Vec<u8>> {
    let body: String = body.split_ascii_whitespace().collect();
    let tidy = format!("-----BEGIN PRIVATE KEY-----\n{body}\n-----END PRIVATE KEY-----\n");
    Some(PrivatePkcs8KeyDer::from_pem_slice(tidy.as_bytes()).ok()?.secret_pkcs8_der().into())
}

impl Kind {
    fn of_label(label: &str, body: &str) -> Self {
        match label {
            "CERTIFICATE" | "X509 CERTIFICATE" | "TRUSTED CERTIFICATE" => Self::Certificate,
            "ENCRYPTED PRIVATE KEY" => Self::EncryptedKey,
            "OPENSSH PRIVATE KEY" => Self::SshKey,
            "PKCS7" | "CMS" => Self::Pkcs7,
            _ if body.contains("Proc-Type:") && body.contains("ENCRYPTED") => Self::EncryptedKey,
            _ if label.ends_with("PRIVATE KEY") => Self::Key,
            _ if label.ends_with("PUBLIC KEY") => Self::PublicKey,
            _ if label.ends_with("CERTIFICATE REQUEST") => Self::Request,
            _ => Self::Other,
        }
    }

    fn of_der(bytes: &[u8]) -> Self {
        // Containers begin with an identifier under 1.2.840.113549.1, which is PKCS.
        const PKCS: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01";
        // A request's signed part begins with its version, which is 0, and then a name.
        const REQUEST: &[u8] = b"\x02\x01\x00\x30";
        let start = &bytes[..bytes.len().min(32)];
        let content = open_sequence(bytes).map_or(&[][..], |(_, content)| content);
        let is_request = open_sequence(content).is_some_and(|(_, it)| it.starts_with(REQUEST));
        match memmem::find(start, PKCS).map(|index| &bytes[index + PKCS.len()..]) {
            Some([7, 1, ..]) => Self::Pkcs12,
            Some([7, 2, ..]) => Self::Pkcs7,
            Some([5 | 12, ..]) => Self::EncryptedKey,
            _ if X509::parse(bytes).is_some() => Self::Certificate,
            _ if PrivateKeyDer::try_from(bytes).is_ok() => Self::Key,
            _ if is_request => Self::Request,
            // It begins like a certificate, and is damaged.
            _ if matches!(bytes, [_, 0x82, _, _, SEQUENCE, 0x81 | 0x82, ..]) => Self::Certificate,
            _ => Self::Other,
        }
    }
}
