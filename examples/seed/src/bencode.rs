//! Bencoded values from outsiders. `bt_bencode` parses them, within limits that are set here.

use crate::invalid;
use bt_bencode::read::{Read, Ref, SliceRead};
use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use std::cell::Cell;
use std::collections::BTreeMap;
use std::{fmt, io};

const MAX_DEPTH: usize = 100;
const MAX_VALUES: usize = 8_000_000;
const MAX_LENGTH_DIGITS: usize = 9;

/// A value that borrows its strings from the input.
#[derive(Debug, PartialEq)]
pub(crate) enum Value<'a> {
    Integer(i128),
    Bytes(&'a [u8]),
    List(Box<[Value<'a>]>),
    /// Sorted by key, whatever order the input had.
    Dictionary(Box<[(&'a [u8], Value<'a>)]>),
}

impl<'a> Value<'a> {
    /// Parses the value that `input` begins with. Some trackers and web servers add a newline.
    pub(crate) fn parse(input: &'a [u8]) -> io::Result<Self> {
        let seed = Limited { depth: 0, count: &Cell::new(0) };
        let source = Source { input, reader: SliceRead::new(input) };
        seed.deserialize(&mut bt_bencode::Deserializer::new(source)).map_err(malformed)
    }

    pub(crate) fn get(&self, key: &str) -> Option<&Self> {
        self.get_bytes(key.as_bytes())
    }

    pub(crate) fn get_bytes(&self, key: &[u8]) -> Option<&Self> {
        let entries = self.entries()?;
        entries.binary_search_by_key(&key, |(key, _)| key).ok().map(|index| &entries[index].1)
    }

    /// The entry `key` as `convert` reads it, or an error that names the key.
    pub(crate) fn require<'s, T>(
        &'s self,
        key: &str,
        convert: impl FnOnce(&'s Self) -> Option<T>,
    ) -> io::Result<T> {
        let value = self.get(key).ok_or_else(|| invalid(format!("`{key}` is missing")))?;
        convert(value).ok_or_else(|| invalid(format!("`{key}` has a wrong type or value")))
    }

    /// An integer that is not negative.
    pub(crate) fn number(&self) -> Option<u64> {
        if let Self::Integer(integer) = self { (*integer).try_into().ok() } else { None }
    }

    pub(crate) fn bytes(&self) -> Option<&'a [u8]> {
        if let Self::Bytes(bytes) = self { Some(bytes) } else { None }
    }

    pub(crate) fn list(&self) -> Option<&[Self]> {
        if let Self::List(list) = self { Some(list) } else { None }
    }

    pub(crate) fn entries(&self) -> Option<&[(&'a [u8], Self)]> {
        if let Self::Dictionary(entries) = self { Some(entries) } else { None }
    }
}

/// The entry `key` of a dictionary, as it is encoded. This recurses without a limit, so `input`
/// must have passed [`Value::parse`].
pub(crate) fn encoded_entry<'a>(input: &'a [u8], key: &str) -> io::Result<&'a [u8]> {
    let mut parser = bt_bencode::Deserializer::from_slice(input);
    let entries: BTreeMap<&[u8], &[u8]> =
        de::Deserialize::deserialize(&mut parser).map_err(malformed)?;
    entries.get(key.as_bytes()).copied().ok_or_else(|| invalid(format!("`{key}` is missing")))
}

fn malformed(error: bt_bencode::Error) -> io::Error {
    invalid(format!("bad bencode: {error}"))
}

/// The library's reader, kept from a string so long that its end overflows: there that one panics.
struct Source<'a> {
    input: &'a [u8],
    reader: SliceRead<'a>,
}

type Parsed<'a, 'b> = bt_bencode::Result<Ref<'a, 'b, [u8]>>;

impl<'a> Read<'a> for Source<'a> {
    fn parse_byte_str<'b>(&'b mut self, buffer: &'b mut Vec<u8>) -> Parsed<'a, 'b> {
        let rest = &self.input[self.byte_offset()..];
        if rest.iter().take_while(|it| it.is_ascii_digit()).count() > MAX_LENGTH_DIGITS {
            return Err(de::Error::custom("a string is longer than the input"));
        }
        self.reader.parse_byte_str(buffer)
    }

    fn next(&mut self) -> Option<bt_bencode::Result<u8>> {
        self.reader.next()
    }

    fn peek(&mut self) -> Option<bt_bencode::Result<u8>> {
        self.reader.peek()
    }

    fn byte_offset(&self) -> usize {
        self.reader.byte_offset()
    }

    // `Limited` never asks for a value as it is encoded, so these are not called.

    fn parse_raw_integer<'b>(&'b mut self, buffer: &'b mut Vec<u8>) -> Parsed<'a, 'b> {
        self.reader.parse_raw_integer(buffer)
    }

    fn parse_raw_byte_str<'b>(&mut self, buffer: &'b mut Vec<u8>) -> Parsed<'a, 'b> {
        self.reader.parse_raw_byte_str(buffer)
    }

    fn parse_raw_list<'b>(&'b mut self, buffer: &'b mut Vec<u8>) -> Parsed<'a, 'b> {
        self.reader.parse_raw_list(buffer)
    }

    fn parse_raw_dict<'b>(&'b mut self, buffer: &'b mut Vec<u8>) -> Parsed<'a, 'b> {
        self.reader.parse_raw_dict(buffer)
    }
}

#[derive(Clone, Copy)]
struct Limited<'c> {
    depth: usize,
    count: &'c Cell<usize>,
}

impl<'a> DeserializeSeed<'a> for Limited<'_> {
    type Value = Value<'a>;

    fn deserialize<D: Deserializer<'a>>(self, parser: D) -> Result<Value<'a>, D::Error> {
        self.count.set(self.count.get() + 1);
        if self.depth >= MAX_DEPTH {
            Err(de::Error::custom(format!("nested more than {MAX_DEPTH} deep")))
        } else if self.count.get() > MAX_VALUES {
            Err(de::Error::custom(format!("more than {MAX_VALUES} values")))
        } else {
            parser.deserialize_any(Self { depth: self.depth + 1, ..self })
        }
    }
}

impl<'a> Visitor<'a> for Limited<'_> {
    type Value = Value<'a>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a bencoded value")
    }

    fn visit_i64<E>(self, integer: i64) -> Result<Value<'a>, E> {
        Ok(Value::Integer(integer.into()))
    }

    fn visit_u64<E>(self, integer: u64) -> Result<Value<'a>, E> {
        Ok(Value::Integer(integer.into()))
    }

    fn visit_borrowed_bytes<E>(self, bytes: &'a [u8]) -> Result<Value<'a>, E> {
        Ok(Value::Bytes(bytes))
    }

    fn visit_seq<A: SeqAccess<'a>>(self, mut items: A) -> Result<Value<'a>, A::Error> {
        let list = std::iter::from_fn(|| items.next_element_seed(self).transpose());
        list.collect::<Result<_, _>>().map(Value::List)
    }

    fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<Value<'a>, A::Error> {
        let mut entries: Vec<(&[u8], Value<'a>)> = Vec::new();
        while let Some(key) = map.next_key()? {
            entries.push((key, map.next_value_seed(self)?));
        }
        entries.sort_by_key(|(key, _)| *key);
        // Two programs could each take a different one.
        if entries.windows(2).any(|pair| pair[0].0 == pair[1].0) {
            return Err(de::Error::custom("a dictionary has the same key twice"));
        }
        Ok(Value::Dictionary(entries.into()))
    }
}
