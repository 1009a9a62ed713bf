//! The pieces of grammar that several header fields share.

/// The members of a comma-separated list, of which empty ones do not count.
pub(crate) fn members(list: &[u8]) -> impl Iterator<Item = &[u8]> {
    list.split(|&byte| byte == b',').map(<[u8]>::trim_ascii).filter(|member| !member.is_empty())
}

/// Digits and nothing else. A number that is too large becomes the largest.
pub(crate) fn number(digits: &[u8], radix: u32) -> Option<u64> {
    let push = |number: u64, &digit: &u8| {
        let digit = char::from(digit).to_digit(radix)?;
        Some(number.saturating_mul(radix.into()).saturating_add(digit.into()))
    };
    digits.iter().try_fold(0, push).filter(|_| !digits.is_empty())
}

/// What is before the first `separator`, and what is after it.
pub(crate) fn split_once(text: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let index = text.iter().position(|&byte| byte == separator)?;
    Some((&text[..index], &text[index + 1..]))
}

pub(crate) fn skip_empty_lines(mut input: &[u8]) -> &[u8] {
    while let [b'\r', b'\n', rest @ ..] | [b'\n', rest @ ..] = input {
        input = rest;
    }
    input
}

/// What follows the token that `text` begins with.
pub(crate) fn skip_token(text: &[u8]) -> Option<&[u8]> {
    let is_in_token =
        |byte: &&u8| byte.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(byte);
    let length = text.iter().take_while(is_in_token).count();
    (length > 0).then(|| &text[length..])
}

/// What follows the quoted string that `text` begins with.
pub(crate) fn skip_quoted(text: &[u8]) -> Option<&[u8]> {
    let mut inside = text.strip_prefix(b"\"")?;
    loop {
        inside = match inside {
            [] => return None,
            [b'"', rest @ ..] => return Some(rest),
            [b'\\', _, rest @ ..] | [_, rest @ ..] => rest,
        };
    }
}
