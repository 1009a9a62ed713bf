//! A set of pieces.

/// One bit for each piece, in the order of the wire: piece 0 is the first byte's highest bit.
#[derive(Clone, Debug)]
pub(crate) struct Bitfield {
    bytes: Box<[u8]>,
    len: u32,
    count: u32,
}

impl Bitfield {
    pub(crate) fn new(len: u32) -> Self {
        Self { bytes: vec![0; len.div_ceil(8) as usize].into(), len, count: 0 }
    }

    pub(crate) fn has(&self, piece: u32) -> bool {
        self.bytes[piece as usize / 8] & (0x80 >> (piece % 8)) != 0
    }

    pub(crate) fn set(&mut self, piece: u32, is_in: bool) {
        if self.has(piece) != is_in {
            self.bytes[piece as usize / 8] ^= 0x80 >> (piece % 8);
            self.count = if is_in { self.count + 1 } else { self.count - 1 };
        }
    }

    /// How many pieces are in the set.
    pub(crate) fn count(&self) -> u32 {
        self.count
    }

    pub(crate) fn is_full(&self) -> bool {
        self.count == self.len
    }

    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The pieces that are in only one of the two.
    pub(crate) fn differences(&self, other: &Self) -> impl Iterator<Item = u32> {
        let pairs = (0u32..).zip(self.bytes.iter().zip(&other.bytes));
        pairs.filter(|(_, (ours, theirs))| ours != theirs).flat_map(|(index, (ours, theirs))| {
            (0..8)
                .filter(move |bit| (ours ^ theirs) & (0x80 >> bit) != 0)
                .map(move |it| index * 8 + it)
        })
    }
}
