//! The bytes of the peer protocol's messages: BEP 3, with BEP 6, 10 and 52.

use crate::invalid;
use crate::merkle::Hash;
use std::io;

/// The longest message that is kept until all of it has come.
const MAX_KEPT: usize = 4096;
/// The longest message of a kind that is passed over as it comes. The longest bitfield fits.
const MAX_IGNORED: usize = 256 * 1024 + 1;

pub(super) const KEEP_ALIVE: [u8; 4] = [0; 4];

/// The first byte of each message.
pub(super) mod id {
    pub(crate) const CHOKE: u8 = 0;
    pub(crate) const UNCHOKE: u8 = 1;
    pub(crate) const INTERESTED: u8 = 2;
    pub(crate) const NOT_INTERESTED: u8 = 3;
    pub(crate) const HAVE: u8 = 4;
    pub(crate) const BITFIELD: u8 = 5;
    pub(crate) const REQUEST: u8 = 6;
    pub(crate) const PIECE: u8 = 7;
    pub(crate) const CANCEL: u8 = 8;
    pub(crate) const SUGGEST: u8 = 13;
    pub(crate) const HAVE_ALL: u8 = 14;
    pub(crate) const HAVE_NONE: u8 = 15;
    pub(crate) const REJECT: u8 = 16;
    pub(crate) const ALLOWED_FAST: u8 = 17;
    pub(crate) const EXTENDED: u8 = 20;
    pub(crate) const HASH_REQUEST: u8 = 21;
    pub(crate) const HASHES: u8 = 22;
    pub(crate) const HASH_REJECT: u8 = 23;
}

/// A part of a piece.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Block {
    pub(super) piece: u32,
    pub(super) begin: u32,
    pub(super) len: u32,
}

impl Block {
    fn parse(payload: &[u8]) -> Self {
        let [piece, begin, len] = numbers(payload);
        Self { piece, begin, len }
    }

    /// What goes before the data in a `piece` message.
    pub(super) fn header(self) -> [u8; 13] {
        let mut header = [id::PIECE; 13];
        header[..4].copy_from_slice(&(9 + self.len).to_be_bytes());
        header[5..9].copy_from_slice(&self.piece.to_be_bytes());
        header[9..].copy_from_slice(&self.begin.to_be_bytes());
        header
    }

    pub(super) fn put_reject(self, output: &mut Vec<u8>) {
        let fields = [self.piece, self.begin, self.len].map(u32::to_be_bytes);
        put(output, id::REJECT, &[fields.as_flattened()]);
    }
}

/// Asks for `count` nodes of one layer of a file's hash tree, with their uncles.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct HashRequest {
    pub(super) root: Hash,
    pub(super) layer: u32,
    pub(super) index: u32,
    pub(super) count: u32,
    pub(super) proof_layers: u32,
}

impl HashRequest {
    fn parse(payload: &[u8]) -> Self {
        let [layer, index, count, proof_layers] = numbers(&payload[32..]);
        Self { root: std::array::from_fn(|at| payload[at]), layer, index, count, proof_layers }
    }

    /// Without hashes, the answer is a rejection.
    pub(super) fn put_answer(&self, output: &mut Vec<u8>, hashes: Option<&[Hash]>) {
        let fields = [self.layer, self.index, self.count, self.proof_layers].map(u32::to_be_bytes);
        let id = if hashes.is_some() { id::HASHES } else { id::HASH_REJECT };
        let hashes = hashes.unwrap_or_default().as_flattened();
        put(output, id, &[&self.root, fields.as_flattened(), hashes]);
    }
}

/// What a seeder needs to know of a message.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Message<'a> {
    Interested(bool),
    Have(u32),
    HaveAll,
    Request(Block),
    Cancel(Block),
    Extended(u8, &'a [u8]),
    HashRequest(HashRequest),
    Ignored,
}

/// What the peer may send.
#[derive(Clone, Copy)]
pub(super) struct Dialect {
    pub(super) is_fast: bool,
    pub(super) piece_count: u32,
}

/// The first message of `input` and its length, or `None` if more must come first. An ignored
/// message is returned as soon as its kind is known, so its length can exceed the input's.
pub(super) fn parse(input: &[u8], dialect: Dialect) -> io::Result<Option<(Message<'_>, usize)>> {
    let Some((len, rest)) = input.split_first_chunk() else { return Ok(None) };
    let len = match u32::from_be_bytes(*len) as usize {
        0 => return Ok(Some((Message::Ignored, 4))),
        len if len > MAX_IGNORED => return Err(invalid(format!("a message of {len} bytes"))),
        len => len,
    };
    let Some((&id, rest)) = rest.split_first() else { return Ok(None) };
    check(id, len - 1, dialect)?;
    let message = match (id, rest.get(..len - 1)) {
        (id::INTERESTED, _) => Message::Interested(true),
        (id::NOT_INTERESTED, _) => Message::Interested(false),
        (id::HAVE_ALL, _) => Message::HaveAll,
        (id::HAVE, Some(payload)) => Message::Have(numbers::<1>(payload)[0]),
        (id::REQUEST, Some(payload)) => Message::Request(Block::parse(payload)),
        (id::CANCEL, Some(payload)) => Message::Cancel(Block::parse(payload)),
        (id::HASH_REQUEST, Some(payload)) => Message::HashRequest(HashRequest::parse(payload)),
        // No extension that we have needs so much.
        (id::EXTENDED, _) if len > MAX_KEPT => Message::Ignored,
        (id::EXTENDED, Some(payload)) => Message::Extended(payload[0], &payload[1..]),
        (id::HAVE | id::REQUEST | id::CANCEL | id::HASH_REQUEST | id::EXTENDED, None) => {
            return Ok(None);
        }
        _ => Message::Ignored,
    };
    Ok(Some((message, 4 + len)))
}

fn check(id: u8, payload_len: usize, dialect: Dialect) -> io::Result<()> {
    if (id::SUGGEST..=id::ALLOWED_FAST).contains(&id) && !dialect.is_fast {
        return Err(invalid(format!("message {id} without the fast extension")));
    }
    let allowed = match id {
        id::CHOKE..=id::NOT_INTERESTED | id::HAVE_ALL | id::HAVE_NONE => 0..=0,
        id::HAVE | id::SUGGEST | id::ALLOWED_FAST => 4..=4,
        // A client that came by a magnet link does not know the length yet.
        id::BITFIELD => 0..=dialect.piece_count.div_ceil(8) as usize,
        id::REQUEST | id::CANCEL => 12..=12,
        id::HASH_REQUEST => 48..=48,
        id::PIECE | id::REJECT => {
            return Err(invalid("an answer to a request that was never made"));
        }
        id::EXTENDED => 1..=MAX_IGNORED,
        _ => 0..=MAX_IGNORED,
    };
    if !allowed.contains(&payload_len) {
        return Err(invalid(format!("message {id} with a payload of {payload_len} bytes")));
    }
    Ok(())
}

/// Appends a message whose payload is `parts`.
pub(super) fn put(output: &mut Vec<u8>, id: u8, parts: &[&[u8]]) {
    let len = 1 + parts.iter().map(|part| part.len()).sum::<usize>();
    output.extend((len as u32).to_be_bytes());
    output.push(id);
    parts.iter().for_each(|part| output.extend_from_slice(part));
}

fn numbers<const N: usize>(bytes: &[u8]) -> [u32; N] {
    std::array::from_fn(|index| u32::from_be_bytes(bytes.as_chunks().0[index]))
}
