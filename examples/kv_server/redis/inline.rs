//! Commands as a person types them: `SET greeting "hello world"`.

use super::decoder::ProtocolError;
use super::reply::{put_bulk, put_header};

/// Splits a line into words, and encodes those as a client library would have.
pub fn to_array(line: &[u8]) -> Result<Vec<u8>, ProtocolError> {
    let (mut rest, mut words) = (line.trim_ascii(), Vec::new());
    while !rest.is_empty() {
        words.push(take_word(&mut rest).ok_or(ProtocolError::UnbalancedQuotes)?);
        rest = rest.trim_ascii_start();
    }
    let mut array = Vec::new();
    put_header(&mut array, b'*', words.len());
    words.iter().for_each(|word| put_bulk(&mut array, word));
    Ok(array)
}

/// A quotation may start anywhere in a word, and must end it.
fn take_word(rest: &mut &[u8]) -> Option<Vec<u8>> {
    let mut word = Vec::new();
    let quote = loop {
        match rest.split_off_first() {
            Some(&quote @ (b'"' | b'\'')) => break quote,
            Some(byte) if !byte.is_ascii_whitespace() => word.push(*byte),
            _ => return Some(word),
        }
    };
    loop {
        match *rest.split_off_first()? {
            b'\\' if quote == b'"' || rest.first() == Some(&quote) => {
                word.push(take_escaped(rest)?)
            }
            byte if byte != quote => word.push(byte),
            _ => return rest.first().is_none_or(u8::is_ascii_whitespace).then_some(word),
        }
    }
}

/// What follows a backslash.
fn take_escaped(rest: &mut &[u8]) -> Option<u8> {
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    if let [b'x', high, low, after @ ..] = *rest
        && let (Some(high), Some(low)) = (digit(high), digit(low))
    {
        *rest = after;
        return Some((high * 16 + low) as u8);
    }
    Some(match *rest.split_off_first()? {
        b'n' => b'\n',
        b'r' => b'\r',
        b't' => b'\t',
        b'a' => 0x07,
        b'b' => 0x08,
        other => other,
    })
}
