//! Spellings that a file system may take for one name, and the names that the copier reserves.

use std::ffi::OsStr;
use unicode_normalization::UnicodeNormalization;

const PREFIX: &str = ".unspool-copy.";

fn only(mut characters: impl ExactSizeIterator<Item = char>) -> Option<char> {
    (characters.len() == 1).then(|| characters.next())?
}

/// Equal for names that every file system which ignores case takes for one. Like their tables,
/// it maps one letter to one letter, so `ß` is not `ss`, and `ı` is not `i`.
pub fn case_key(name: &str) -> String {
    let upper = |letter: char| {
        only(letter.to_uppercase()).filter(|upper| upper.is_ascii() == letter.is_ascii())
    };
    name.chars().map(|letter| upper(letter).unwrap_or(letter)).collect()
}

/// Equal for names that some file system takes for one: by full case folding, by Unicode
/// normalization, or by dropping dots and spaces at the end.
pub fn loose_key(name: &str) -> String {
    let letters = name.trim_end_matches(['.', ' ']).nfd().flat_map(char::to_lowercase);
    letters.flat_map(char::to_uppercase).collect()
}

/// The name in another letter case, to ask a file system for. ASCII is changed if there is any,
/// since some fold nothing else.
pub fn in_other_case(name: &OsStr) -> Option<String> {
    let name = name.to_str()?;
    [name.to_ascii_uppercase(), name.to_ascii_lowercase(), case_key(name), name.to_lowercase()]
        .into_iter()
        .find(|other| other != name)
}

/// The files that the copier makes for its own use.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reserved {
    /// A copy that is not whole yet.
    Temporary,
    /// An empty file that is made to see where else it shows.
    Probe,
    Part,
    State,
}

impl Reserved {
    const ALL: [Self; 4] = [Self::Temporary, Self::Probe, Self::Part, Self::State];

    fn ending(self) -> &'static str {
        match self {
            Self::Temporary => "tmp",
            Self::Probe => "probe",
            Self::Part => "part",
            Self::State => "state",
        }
    }

    pub fn name(self, number: u64) -> String {
        format!("{PREFIX}{number:016x}.{}", self.ending())
    }

    pub fn of(name: &OsStr) -> Option<(Self, u64)> {
        let digits = name.as_encoded_bytes().strip_prefix(PREFIX.as_bytes())?.get(..16)?;
        let number = u64::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()?;
        Some((Self::ALL.into_iter().find(|kind| *name == *kind.name(number))?, number))
    }

    /// The names of the restart data and state of the file `name`.
    pub fn restart_names(name: &OsStr) -> [String; 2] {
        [Self::Part, Self::State].map(|kind| kind.name(fnv1a(name.as_encoded_bytes())))
    }
}

/// Part of the restart format, so it cannot be a hash that a library is free to change.
pub fn fnv1a(bytes: &[u8]) -> u64 {
    let mix = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
    bytes.iter().fold(0xcbf2_9ce4_8422_2325, mix)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_tell_sure_twins_from_possible_ones() {
        for (one, other) in [("Été", "éTÉ"), ("ς", "σ"), ("a", "A")] {
            assert_eq!(case_key(one), case_key(other));
            assert_eq!(loose_key(one), loose_key(other));
        }
        for (one, other) in [("ß", "ss"), ("ı", "i"), ("é", "e\u{301}"), ("a.", "A")] {
            assert_ne!(case_key(one), case_key(other));
            assert_eq!(loose_key(one), loose_key(other));
        }
    }

    #[test]
    fn only_the_exact_form_is_reserved() {
        let of = |name: &str| Reserved::of(name.as_ref());
        assert_eq!(of(".unspool-copy.00000000000000ff.tmp"), Some((Reserved::Temporary, 255)));
        for ending in ["notes.tmp", "00000000000000FF.tmp", "00000000000000ff.tmp.bak"] {
            assert_eq!(of(&format!("{PREFIX}{ending}")), None);
        }
    }
}
