//! Content codings, and which of them a client accepts (RFC 9110, section 12.5.3).

use crate::syntax::{members, split_once};

/// A weight of 1, in thousandths.
const FULL_WEIGHT: u16 = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Coding {
    Brotli,
    Zstd,
    Gzip,
}

impl Coding {
    pub(crate) const ALL: [Self; 3] = [Self::Brotli, Self::Zstd, Self::Gzip];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Brotli => "br",
            Self::Zstd => "zstd",
            Self::Gzip => "gzip",
        }
    }

    pub(crate) fn extension(self) -> &'static str {
        match self {
            Self::Brotli => "br",
            Self::Zstd => "zst",
            Self::Gzip => "gz",
        }
    }
}

/// The weights in `Accept-Encoding`. A client that sends none gets no coding: the RFC allows any,
/// but such clients tend to decode none.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Preferences {
    codings: [Option<u16>; Coding::ALL.len()],
    identity: Option<u16>,
    others: Option<u16>,
}

impl Preferences {
    pub(crate) fn note(&mut self, field: &[u8]) {
        for member in members(field) {
            let (name, weight) = match split_once(member, b';') {
                Some((name, weight)) => (name.trim_ascii(), parse_weight(weight).unwrap_or(0)),
                None => (member, FULL_WEIGHT),
            };
            let is = |known: &str| name.eq_ignore_ascii_case(known.as_bytes());
            let entry = match Coding::ALL.into_iter().find(|coding| is(coding.name())) {
                Some(coding) => &mut self.codings[coding as usize],
                None if is("x-gzip") => &mut self.codings[Coding::Gzip as usize],
                None if is("identity") => &mut self.identity,
                None if is("*") => &mut self.others,
                None => continue,
            };
            *entry = Some(weight);
        }
    }

    /// In thousandths, and 0 for what is not asked for.
    pub(crate) fn weight(&self, coding: Option<Coding>) -> u16 {
        let own = coding.map_or(self.identity, |coding| self.codings[coding as usize]);
        own.or(self.others).unwrap_or(0)
    }
}

fn parse_weight(text: &[u8]) -> Option<u16> {
    let [b'q' | b'Q', b'=', number @ ..] = text.trim_ascii() else { return None };
    let weight: f32 = str::from_utf8(number).ok()?.parse().ok()?;
    (0.0..=1.0).contains(&weight).then(|| (weight * f32::from(FULL_WEIGHT)).round() as u16)
}
